"""Corrections for testing many hypotheses. A p-value that is NaN is no test, and stays NaN."""

import numpy as np

from mlphylo.arrays import FloatArray, IntArray


def _ascending(p_values: FloatArray) -> IntArray:
    return np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]


def holm(p_values: FloatArray) -> FloatArray:
    """Return p-values that control the chance of any false rejection: Holm (1979)."""
    order, adjusted = _ascending(p_values), np.full(len(p_values), np.nan)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def benjamini_hochberg(p_values: FloatArray) -> FloatArray:
    """Return q-values, which control the share of false rejections."""
    order, adjusted = _ascending(p_values)[::-1], np.full(len(p_values), np.nan)
    adjusted[order] = np.minimum.accumulate(
        p_values[order] * len(order) / np.arange(len(order), 0, -1)
    )
    return adjusted
