"""Frozen descriptions of models: parameters, rate matrices, starting points and nesting."""

from mlphylo.models import numpy_rules, tracing

tracing.RULES.update(numpy_rules.RULES)
