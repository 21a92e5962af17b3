"""What may be claimed of a fit. Only checker.py is trusted; docs/proof.md has the argument."""
