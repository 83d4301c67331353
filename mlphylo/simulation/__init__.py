"""Sequences evolved under a model."""
