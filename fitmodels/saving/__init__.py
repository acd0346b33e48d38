"""Fits as versioned JSON. Loading runs no code from the file. `docs/saving.md` gives the format."""

import hashlib
import json
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from fitmodels.files import write_atomically
from fitmodels.result import Fit
from fitmodels.saving.fits import describe_fit, restore_fit
from fitmodels.saving.limits import check_depth, read_within_limit
from fitmodels.saving.values import decode, encode
from fitsolvers.errors import FitError, InputError

FORMAT, VERSION = "fitmodels", 1
_DAMAGE = LookupError, TypeError, ValueError, AttributeError, ArithmeticError, MemoryError
"""What a record raises whose fields are missing, or of the wrong kind or size."""


def save(
    fits: Fit | Mapping[str, Fit],
    path: str | os.PathLike[str],
    data: bool,
    by: str | list[str] | None = None,
) -> None:
    """One fit; or one for each group, with the column or the columns that tell them apart."""
    if isinstance(fits, Fit):
        content: dict[str, Any] = {"fit": describe_fit(fits, data)}
    else:
        groups = [[label, describe_fit(f, data)] for label, f in fits.items()]
        content = {"by": by, "groups": groups}
    body = encode(content)
    document = {"format": FORMAT, "version": VERSION, "sha256": _digest(body), "content": body}
    write_atomically(path, json.dumps(document, allow_nan=False).encode() + b"\n")


def load(
    path: str | os.PathLike[str], *, functions: Sequence[Callable[..., Any]] | None = None
) -> Any:
    """The `Fit` that `Fit.save` wrote; or, from ``fitmodels fit --by``, a dict of them by group.

    Parameters
    ----------
    path : str or path
    functions : list of callables, optional
        Only where `Fit.save` warned that it could not store them: the basis (for a
        `BestApproximation`, after the target), or f and then the constraints.
    """
    return load_grouped(path, functions)[1]


def load_grouped(
    path: str | os.PathLike[str], functions: Sequence[Callable[..., Any]] | None = None
) -> tuple[str | list[str] | None, Any]:
    """Also the groups' column or columns, if there are groups."""
    try:
        document = json.loads(read_within_limit(path))
    except FitError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is damaged, or is not a saved fit: it is not JSON ({error})"
        ) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{path} is not a saved fit; write one with fit.save or --save")
    check_depth(document, path)
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than the {VERSION} that this release "
            "reads; upgrade fitmodels"
        )
    if version != VERSION or document.get("sha256") != _digest(document.get("content")):
        raise InputError(f"{path} is damaged: its version or checksum does not match its content")
    try:
        content = decode(document["content"])
        if "groups" in content:
            by = content["by"]
            names = by if isinstance(by, list) else [by]
            if not (content["groups"] and names and all(isinstance(n, str) for n in names)):
                raise ValueError("it has no groups, or no names for their columns")
            return by, {label: restore_fit(f, functions) for label, f in content["groups"]}
        return None, restore_fit(content["fit"], functions)
    except FitError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{path} is damaged: {error!r:.200}") from error


def _digest(body: Any) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()
