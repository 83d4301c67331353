"""Immutable values: alphabets, genetic codes, alignments, trees and tables."""
