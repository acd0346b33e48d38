"""Times R's quantreg on the same numbers. Only the fit is timed, inside R."""

import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks.harness import Timed

_SCRIPT = """
suppressMessages(library(quantreg))
read <- function(name) readBin(name, "double", file.size(name) / 8)
y <- read("y")
X <- if (file.exists("ra")) {{
  new("matrix.csr", ra = read("ra"), ja = as.integer(read("ja")), ia = as.integer(read("ia")),
      dimension = c(length(y), {p}L))
}} else matrix(read("X"), ncol = {p}, byrow = TRUE)
seconds <- numeric({repeats})
for (k in seq_along(seconds)) seconds[k] <- system.time(fit <- {call})[["elapsed"]]
writeBin(c(median(seconds), as.double(fit$coefficients)), "out")
"""


def fit_in_r(call: str, X: Any, y: np.ndarray, repeats: int = 3) -> Timed:
    """The time of an R call on `X`, which gains a first column of ones, and the fitted values."""
    ones = np.ones((len(y), 1))
    if sparse.issparse(X):
        X = sparse.hstack([sparse.csr_array(ones), X], format="csr")
        arrays = {"y": y, "ra": X.data, "ja": X.indices + 1, "ia": X.indptr + 1}
    else:
        X = np.hstack([ones, X])
        arrays = {"y": y, "X": X}
    script = _SCRIPT.format(call=call, p=X.shape[1], repeats=repeats)
    with tempfile.TemporaryDirectory() as folder:
        for name, values in arrays.items():
            values.astype(float).tofile(Path(folder, name))
        subprocess.run(["Rscript", "-"], input=script, text=True, cwd=folder, check=True)
        out = np.fromfile(Path(folder, "out"))
    return Timed(out[0], (X @ out[1:].reshape(-1, X.shape[1]).T).squeeze())
