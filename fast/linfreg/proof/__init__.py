"""What may be claimed of a fit. A bound rests on checker.py alone. See docs/proof.md."""
