"""What may be claimed of a fit. checker.py evaluates every bound. See docs/proof.md."""
