"""Distances between pairs of sequences, and Dayhoff's counts of mutations."""
