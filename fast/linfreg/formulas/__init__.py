"""Formulas as text: their values, and proved bounds on how far a fit is from one."""
