"""The paper's solvers, and its data structures: Algorithms 6 to 9. See docs/algorithms.md."""

from .driver import run
from .structures import DSHeavyHitters, DSImplicitInv, DSInv, DSNorm

__all__ = ["DSHeavyHitters", "DSImplicitInv", "DSInv", "DSNorm", "run"]
