"""The ``fitmodels`` command."""

import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence

from fitmodels.cli.parser import build_parser
from fitmodels.text import printable
from fitsolvers.errors import FitError, FitWarning


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Exits with 2 on an error, and otherwise with 0 whatever the status."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console may lack some letters
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = build_parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", FitWarning)
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            for part in arguments.run(arguments):
                print(part, flush=True)
    except (FitError, MemoryError) as error:
        _say("error", str(error) or "out of memory")
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def run() -> int:
    """`main` as a whole process, which is spared from searching its imports for garbage."""
    gc.set_threshold(200_000)
    try:
        return main()
    finally:
        gc.freeze()


def _say(kind: str, message: object) -> None:
    print(f"fitmodels: {kind}: {printable(' '.join(str(message).split()))}", file=sys.stderr)
