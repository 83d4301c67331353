"""Tests of selection in the manner of HyPhy, and the verdict on a gene."""
