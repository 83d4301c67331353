"""Frozen descriptions of models: parameters, rate matrices, starting points and nesting."""
