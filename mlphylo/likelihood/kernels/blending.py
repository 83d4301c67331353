"""Weighted sums of transition matrices, and the same computation backwards."""

from mlphylo.arrays import AnyArray
from mlphylo.likelihood.blends import Recipes
from mlphylo.likelihood.kernels.simd import kernel, load, store, total, zero


@kernel
def blend(
    first: int, last: int, n_states: int, recipes: Recipes, parts: AnyArray, blended: AnyArray
) -> None:
    """Write the matrices of slots `first` to `last`."""
    for slot in range(first, last):
        for state in range(n_states):
            row = zero(parts)
            for term in range(recipes.starts[slot], recipes.starts[slot + 1]):
                part = load(parts[recipes.sources[term] * n_states + state])
                row = row + part * recipes.shares[term]
            store(blended[slot * n_states + state], row)


@kernel
def separate(
    first: int, last: int, n_states: int, recipes: Recipes, parts: AnyArray, adjoints: AnyArray
) -> None:
    """Write the slope by each share, and replace each part's matrix with its adjoint."""
    for slot in range(first, last):
        for term in range(recipes.starts[slot], recipes.starts[slot + 1]):
            part, slope = parts[recipes.sources[term] * n_states :], zero(parts)
            for state in range(n_states):
                adjoint = load(adjoints[slot * n_states + state])
                slope = slope + adjoint * load(part[state])
                store(part[state], adjoint * recipes.shares[term])
            recipes.share_slopes[term] = total(slope)
