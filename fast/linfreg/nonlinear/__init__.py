"""`solve_nonlinear` and `curve_fit`: local minimax fits, by a series of linear ones."""
