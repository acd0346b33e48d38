"""The ``fitmodels`` command."""

import os
import sys
import warnings
from collections.abc import Sequence

from fitmodels.cli.parser import build_parser
from fitsolvers.errors import FitError, FitWarning


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Exits with 0 whenever a fit is printed, and with 2 on an error."""
    arguments = build_parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", FitWarning)
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            print(arguments.run(arguments), flush=True)
    except (FitError, MemoryError) as error:
        _say("error", str(error) or "out of memory")
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _say(kind: str, message: object) -> None:
    print(f"fitmodels: {kind}: {' '.join(str(message).split())}", file=sys.stderr)
