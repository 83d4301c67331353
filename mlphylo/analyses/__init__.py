"""Whole analyses of one alignment, which draw on fits, tests, trees and estimates."""
