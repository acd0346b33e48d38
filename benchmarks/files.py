"""The command line, from start to finish."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from importlib import resources
from pathlib import Path

import pandas as pd

from benchmarks import problems
from benchmarks.harness import python, race, versus


def rows() -> Iterator[str]:
    """The table's rows."""
    small = resources.files("fitmodels.datasets") / "stackloss.csv"
    ours, theirs = race(partial(_fit, str(small), "stack_loss"), python("import pandas, numba"))
    yield versus(
        "`fitmodels fit` on stack loss",
        ours.seconds,
        "`import pandas, numba`",
        theirs.seconds,
        0.5,
        "",
    )
    with tempfile.TemporaryDirectory() as folder:
        path, (X, y) = str(Path(folder, "large.csv")), problems.linear(10**6, 10)
        pd.DataFrame(X).add_prefix("x").assign(y=y).to_csv(path, index=False)
        script = f"import pandas, fitmodels; t = pandas.read_csv({path!r}); y = t.pop('y');"
        peer = python(script + "fitmodels.LinearFit(t, y, loss='l1').solve()")
        ours, theirs = race(partial(_fit, path, "y"), peer, repeats=3)
    yield versus(
        "the same on 1e6 × 10", ours.seconds, "`read_csv` and the fit", theirs.seconds, 0.5, ""
    )


def _fit(path: str, target: str) -> None:
    command = [sys.executable, "-m", "fitmodels", "fit", path, "--y", target, "--loss", "l1"]
    subprocess.run(command, check=True, capture_output=True)
