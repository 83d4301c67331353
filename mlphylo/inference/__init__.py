"""Fitting, tests and everything else that is inferred from data."""
