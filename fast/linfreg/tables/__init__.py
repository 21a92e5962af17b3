"""`piecewise`: tables of polynomial pieces."""
