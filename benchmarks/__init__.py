"""Comparisons with other programs and with published values; see docs/performance.md."""
