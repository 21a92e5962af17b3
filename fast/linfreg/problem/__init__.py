"""The problem as the solvers see it: where its rows come from, its rank, and its proofs."""
