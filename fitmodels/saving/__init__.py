"""Fits as versioned JSON. Loading runs no code from the file. `docs/saving.md` gives the format."""

import hashlib
import json
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from fitmodels.files import write_atomically
from fitmodels.result import Fit
from fitmodels.saving.fits import describe_fit, restore_fit
from fitmodels.saving.values import decode, encode
from fitsolvers.errors import FitError, InputError

FORMAT, VERSION = "fitmodels", 1


def save(
    fits: Fit | Mapping[str, Fit], path: str | os.PathLike[str], data: bool, by: str | None = None
) -> None:
    """One fit; or one for each group, with the name of the column that tells them apart."""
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
) -> tuple[str | None, Any]:
    """Also the name of the groups' column, if there are groups."""
    try:
        document = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is damaged, or is not a saved fit: it is not JSON ({error})"
        ) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{path} is not a saved fit; write one with fit.save or --save")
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
            return content["by"], {
                label: restore_fit(f, functions) for label, f in content["groups"]
            }
        return None, restore_fit(content["fit"], functions)
    except FitError:
        raise
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise InputError(f"{path} is damaged: {error!r}") from error


def _digest(body: Any) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()
