"""The harness's own numerics: the LP optimum, least squares, and the reading of a proof."""
