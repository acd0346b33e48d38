"""Exact data fitting with a proof: state a model, choose any solver, get the fit and its bound."""

import sys

from fitmodels import datasets, services
from fitmodels.comparison import Comparison, compare
from fitmodels.inference.bootstrap import Bootstrap
from fitmodels.models.base import Model
from fitmodels.models.basis import BasisFit, BasisResult
from fitmodels.models.best_approximation import ApproximationResult, BestApproximation
from fitmodels.models.convex_regression import ConvexRegression, ConvexResult
from fitmodels.models.distributed import DistributedLinearFit
from fitmodels.models.global_minimum import GlobalMinimum, MinimumResult, weak_derivative
from fitmodels.models.hinge import HingeFit, HingeResult
from fitmodels.models.hinging import HingingHyperplanes, HingingResult
from fitmodels.models.linear import LinearFit, LinearResult
from fitmodels.models.max_affine import MaxAffineFit, MaxAffineResult
from fitmodels.models.polynomial import PolynomialFit, PolynomialResult
from fitmodels.models.quantiles import MultiQuantileFit, MultiQuantileResult
from fitmodels.models.segmented import SegmentedFit, SegmentedResult
from fitmodels.models.spline import ConvexSpline, SplineResult
from fitmodels.moved import OldPaths
from fitmodels.papers import reproduce
from fitmodels.papers.report import Reproduction
from fitmodels.parallel import solve_many
from fitmodels.plugins import register_cvxpy, register_pyomo
from fitmodels.report import Report
from fitmodels.result import Fit
from fitmodels.saving import load
from fitmodels.tables import read_table
from fitsolvers.budget import Step
from fitsolvers.errors import (
    FitError,
    FitWarning,
    InfeasibleError,
    InputError,
    NotProvedWarning,
    NotUniqueWarning,
    SolverError,
    UnboundedError,
    UnsupportedError,
)
from fitsolvers.hinge.counting import separable_partitions
from fitsolvers.losses import Huber, Quantile
from fitsolvers.penalties import Lasso, Penalty, Ridge
from fitsolvers.status import Status

Fit._services = services
LinearFit._on_dask = DistributedLinearFit
sys.meta_path.append(OldPaths())

__version__ = "0.1.0"

__all__ = [
    "ApproximationResult",
    "BasisFit",
    "BasisResult",
    "BestApproximation",
    "Bootstrap",
    "Comparison",
    "ConvexRegression",
    "ConvexResult",
    "ConvexSpline",
    "Fit",
    "FitError",
    "FitWarning",
    "GlobalMinimum",
    "HingeFit",
    "HingeResult",
    "HingingHyperplanes",
    "HingingResult",
    "Huber",
    "InfeasibleError",
    "InputError",
    "Lasso",
    "LinearFit",
    "LinearResult",
    "MaxAffineFit",
    "MaxAffineResult",
    "MinimumResult",
    "Model",
    "MultiQuantileFit",
    "MultiQuantileResult",
    "NotProvedWarning",
    "NotUniqueWarning",
    "Penalty",
    "PolynomialFit",
    "PolynomialResult",
    "Quantile",
    "Report",
    "Reproduction",
    "Ridge",
    "SegmentedFit",
    "SegmentedResult",
    "SolverError",
    "SplineResult",
    "Status",
    "Step",
    "UnboundedError",
    "UnsupportedError",
    "compare",
    "datasets",
    "load",
    "read_table",
    "register_cvxpy",
    "register_pyomo",
    "reproduce",
    "separable_partitions",
    "solve_many",
    "weak_derivative",
]
