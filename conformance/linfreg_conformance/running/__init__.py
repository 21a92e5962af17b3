"""The solvers under test, and running them on one case or on many."""
