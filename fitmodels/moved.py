"""What has moved since release 0.1.0, so that its pickles and programs still work."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace

MOVED = {
    "fitmodels.bootstrap": "fitmodels.inference.bootstrap",
    "fitmodels.verification.report": "fitmodels.report",
    "fitsolvers.convex.hats": "fitsolvers.linalg.hats",
    "fitsolvers.dense": "fitsolvers.linalg.dense",
    "fitsolvers.linear.design": "fitsolvers.linalg.design",
    "fitsolvers.linear.factorisation": "fitsolvers.linalg.factorisation",
    "fitsolvers.nonsmooth.enclosures": "fitsolvers.tracing.enclosures",
    "fitsolvers.nonsmooth.intervals": "fitsolvers.tracing.intervals",
    "fitsolvers.nonsmooth.symbols": "fitsolvers.tracing.symbols",
    "fitsolvers.nonsmooth.tape": "fitsolvers.tracing.tape",
    "fitsolvers.nonsmooth.tracing": "fitsolvers.tracing.trace",
}


def complete(certificate: object) -> None:
    """A fit that 0.1.0 loaded from a file has a plain namespace, without the fields it lacked."""
    if isinstance(certificate, SimpleNamespace):
        vars(certificate).setdefault("constrained", None)
        vars(certificate).setdefault("proof", None)


class OldPaths:
    """A finder and loader for ``sys.meta_path``: importing an old name gives the new module."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        """Claims the old names, and no others."""
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """An empty module will do, since `exec_module` replaces it."""

    def exec_module(self, module: ModuleType) -> None:
        """Python returns whatever stands in ``sys.modules`` after this call."""
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])
