"""The files and the text that commands write."""

import io
import json
import math
import os
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fitmodels import text
from fitmodels.files import write_atomically
from fitmodels.plots.axes import require_matplotlib
from fitmodels.result import Fit
from fitsolvers.errors import InputError

_PICTURES = ("png", "svg", "pdf", "jpg", "jpeg")
_MOST_PANELS = 36


def check_outputs(args: Namespace) -> None:
    """Refuse at once an output that cannot be written or would replace an input."""
    if getattr(args, "without_data", False) and not args.save:
        raise InputError("--without-data needs --save")
    taken = [getattr(args, name) for name in ("file", "fit") if hasattr(args, name)]
    for flag in ("save", "plot", "output"):
        if (path := getattr(args, flag, None)) is None:
            continue
        if Path(path).is_dir() or not Path(path).resolve().parent.is_dir():
            raise InputError(f"cannot write {path}: it is a folder, or its folder does not exist")
        if any(os.path.realpath(path) == os.path.realpath(other) for other in taken):
            raise InputError(f"--{flag} {path} would replace another file of this command")
        taken.append(path)
    if getattr(args, "plot", None):
        require_matplotlib()
        if Path(args.plot).suffix[1:].lower() not in _PICTURES:
            raise InputError(f"--plot must end in one of: {', '.join(_PICTURES)}")


def write_plot(fits: Mapping[str, Fit], path: str) -> None:
    """One panel for each group."""
    from matplotlib.figure import Figure

    if len(fits) > _MOST_PANELS:
        raise InputError(f"--plot draws at most {_MOST_PANELS} groups, and there are {len(fits)}")
    columns = math.ceil(len(fits) ** 0.5)
    rows = math.ceil(len(fits) / columns)
    figure = Figure((2.4 + 4 * columns, 1.2 + 3 * rows), 120, layout="constrained")
    for place, (label, fit) in enumerate(fits.items(), 1):
        ax = fit.plot(figure.add_subplot(rows, columns, place))
        if label:
            ax.set_title(
                f"{text.printable(label)}: {fit.status}", parse_math=False, fontsize="medium"
            )
    picture = io.BytesIO()
    figure.savefig(picture, format=Path(path).suffix[1:].lower())
    write_atomically(path, picture.getvalue())


def as_json(value: Any) -> str:
    """Strict JSON, with null for a number that is not finite."""
    return json.dumps(json.loads(json.dumps(value), parse_constant=lambda _: None))


def as_csv(frame: Any) -> str:
    """An apostrophe keeps text that a spreadsheet would run as a formula from being one."""
    from fitmodels.tables.cells import is_value

    def guarded(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.lstrip(" ")[:1] in tuple("=+-@\t\r")
        return f"'{cell}" if risky and not is_value(cell.strip()) else cell

    return frame.map(guarded).rename(columns=guarded).to_csv(index=False, lineterminator="\n")
