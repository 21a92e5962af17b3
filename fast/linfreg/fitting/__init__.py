"""Ready-made jobs on top of `solve`: polynomials, functions, and a scikit-learn estimator."""
