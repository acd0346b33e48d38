"""The size of a hinge's proof, and the time to keep it and to replay it."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import fitmodels as fm
from benchmarks import problems
from benchmarks.harness import duration, race, row, versus


def rows() -> Iterator[str]:
    """The table's rows."""
    for size in (1, 2, 3):
        for loss in ("l2", "l1"):
            model = fm.HingeFit(*problems.hinge(5 * size, 25 + 5 * size), loss=loss)
            kept, plain = race(partial(model.solve, proof=True), model.solve)
            fit, work = kept.result, f"size {size}, {loss}, `proof=True`"
            yield versus(work, kept.seconds, "without", plain.seconds, None, _sizes(fit))
            (replay,) = race(fit.verify)
            met = replay.result.replayed and fit.status == "optimal"
            answer = f"{fit.status}, {fit.lower_bound:.7g}"
            yield row(
                "the same, `verify`", duration(replay.seconds), "", "", "replayed", met, answer
            )


def _sizes(fit: fm.HingeResult) -> str:
    held = sum(t.branchings.nbytes + t.multipliers.nbytes for t in fit.certificate.proof or ())
    with tempfile.TemporaryDirectory() as folder:
        fit.save(path := Path(folder, "fit.json"))
        saved = path.stat().st_size
    return f"{fit.statistics['leaves']:,} leaves, {held / 1e6:.2f} MB; saved {saved / 1e6:.2f} MB"
