"""Minimax regression as a scikit-learn estimator."""

from typing import Any, Self

import numpy as np
import scipy.sparse

from linfreg.solver import solve
from linfreg_reference.contract.arrays import Vector
from linfreg_reference.contract.inputs import checked_weights

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "ChebyshevRegressor needs scikit-learn 1.6 or later: pip install scikit-learn"
    ) from error


class ChebyshevRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """The linear model with the least worst error on the training data.

    After `fit` it has `coef_`, `intercept_`, `error_`, `lower_bound_`, `support_` and `proof_`.
    That last is the `Fit` of X with a column of ones after it, if there is an intercept.
    `fit_intercept` adds a constant term, and `rtol` is the gap to prove.
    """

    def __init__(self, *, fit_intercept: bool = True, rtol: float = 1e-8) -> None:
        self.fit_intercept = fit_intercept
        self.rtol = rtol

    def fit(self, X: Any, y: Any, error_weight: Any = None) -> Self:
        """`error_weight` scales each row's error. Repeating a row would change nothing."""
        if not isinstance(self.fit_intercept, bool | np.bool_):
            raise ValueError(f"fit_intercept must be True or False, not {self.fit_intercept!r}.")
        X, y = validate_data(self, X, y, accept_sparse="csr", y_numeric=True)
        weights = checked_weights(error_weight, len(y), "error_weight")
        if self.fit_intercept:
            stack = scipy.sparse.hstack if scipy.sparse.issparse(X) else np.hstack
            X = stack([X, np.ones((len(y), 1))])
        self.proof_ = fit = solve(X, y, rtol=self.rtol, weights=weights)
        assert fit.x is not None
        self.coef_ = fit.x[: self.n_features_in_].copy()
        self.intercept_ = float(fit.x[-1]) if self.fit_intercept else 0.0
        self.error_, self.lower_bound_, self.support_ = fit.error, fit.lower_bound, fit.support
        return self

    def predict(self, X: Any) -> Vector:
        """The fitted value for each row of X."""
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse="csr", reset=False)
        return X @ self.coef_ + self.intercept_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
