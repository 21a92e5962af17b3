"""Fitted functions as source text in C or Python, and a bound on the error of that text."""
