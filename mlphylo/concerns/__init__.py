"""Checks for faults in the data that mislead every model."""
