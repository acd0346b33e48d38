"""Two classic data sets. Both are in the public domain, and are taken from statsmodels."""

from importlib import resources
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def stackloss() -> tuple["pd.DataFrame", "pd.Series"]:
    """X and y for 21 days of a plant that oxidises ammonia (Brownlee, 1965)."""
    return _load("stackloss")


def engel() -> tuple["pd.DataFrame", "pd.Series"]:
    """Income and food expenditure of 235 Belgian households (Koenker and Bassett, 1982)."""
    return _load("engel")


def _load(name: str) -> tuple["pd.DataFrame", "pd.Series"]:
    import pandas as pd

    with resources.files(__name__).joinpath(f"{name}.csv").open() as file:
        table = pd.read_csv(file)
    return table.iloc[:, :-1], table.iloc[:, -1]
