"""The five papers' tables and claims, beside what this package computes."""

import importlib
import warnings

from fitmodels.papers.report import Limits, Reproduction, Table
from fitsolvers.budget import has_audience, non_negative
from fitsolvers.errors import FitWarning
from fitsolvers.options import one_of

PAPERS = ("stefanov", "qi", "linearization", "gudkov", "hinge")
_SECONDS, _FULL_SECONDS = 3.0, 3600.0


def reproduce(
    paper: str | None = None,
    *,
    full: bool = False,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> Reproduction:
    """Recompute a paper's tables, or all five papers'. Print the result, or take `to_dict`.

    Parameters
    ----------
    paper : {"stefanov", "qi", "linearization", "gudkov", "hinge"}, optional
    full : bool
        Lift the hinge paper's limit of 1,000 nodes, and give each search an hour.
    time_limit : float, optional
        Seconds for each search; 3 unless `full`.
    progress : bool, optional
        By default a bar appears if a person is watching.
    """
    from tqdm import tqdm

    names = PAPERS if paper is None else [one_of("paper", paper, PAPERS)]
    seconds = (_FULL_SECONDS if full else _SECONDS) if time_limit is None else time_limit
    limits = Limits(non_negative("time_limit", seconds), full)
    show = has_audience() if progress is None else progress
    modules = {name: importlib.import_module(f"{__name__}.{name}") for name in names}
    plans = [(name, plan) for name, module in modules.items() for plan in module.plans()]
    bar = tqdm(total=sum(len(p.rows) for _, p in plans), unit="row", disable=not show, leave=False)
    tables = []
    with warnings.catch_warnings(), bar:
        warnings.simplefilter("ignore", FitWarning)  # the tables show each status
        for name, plan in plans:
            bar.set_description(name)
            rows = []
            for job in plan.rows:
                rows.append(job(limits))
                bar.update()
            tables.append(Table(name, plan.title, plan.protocol, tuple(rows)))
    return Reproduction(tuple(tables))
