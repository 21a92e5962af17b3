"""The paper's solvers, on its data structures."""

from .driver import run

__all__ = ["run"]
