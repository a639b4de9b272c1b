"""The built-in families. Each is a function of keyword arguments that returns a Problem."""

from collections.abc import Callable

from ..model.problem import Problem
from .identification import identification
from .lasso import lasso
from .linear import linear
from .lmi import lmi
from .moments import moments
from .mpc import mpc
from .networked import networked
from .portfolio import portfolio
from .regression import regression

__all__ = [
    "identification",
    "lasso",
    "linear",
    "lmi",
    "moments",
    "mpc",
    "networked",
    "portfolio",
    "regression",
]

FAMILIES: dict[str, Callable[..., Problem]] = {
    "identification": identification,
    "linear": linear,
    "regression": regression,
    "portfolio": portfolio,
    "mpc": mpc,
    "networked": networked,
    "lasso": lasso,
    "moments": moments,
    "lmi": lmi,
}
