"""Transition probabilities and their gradient, by uniformisation.

With μ the largest exit rate, B = I + Q/μ has no negative entry, and
P(t) = Σ_k Poisson(k; μt) B^k. Nothing is subtracted, so even tiny probabilities keep their
digits, and Q need be neither reversible nor diagonalisable. All branches that use one rate matrix
share its powers. A long branch is halved until the series is short, then squared back.

Matrices are stored transposed: row j holds the probabilities of ending in state j.
"""

import math

from mlphylo.arrays import AnyArray, FloatArray
from mlphylo.likelihood.kernels.products import add_outer, multiply, product, transpose
from mlphylo.likelihood.kernels.simd import kernel, load, put, store, total, zero
from mlphylo.likelihood.layout import MAX_SQUARINGS, MAX_TERMS
from mlphylo.likelihood.transitions import Graph, Jobs, Scratch

LONGEST_STEP = 8.0
TOLERANCE = 1e-15
TILE = 6


@kernel
def _uniformise(graph: Graph, rates: FloatArray, scratch: Scratch) -> float:
    """Fill the exit rates, and return μ."""
    fastest = 0.0
    for state in range(len(scratch.exits)):
        rate = 0.0
        for link in range(graph.out_starts[state], graph.out_starts[state + 1]):
            rate += rates[graph.out_pairs[link]]
        scratch.exits[state] = rate
        fastest = max(fastest, rate)
    return fastest if fastest > 0.0 else 1.0


@kernel
def _weigh_terms(times: FloatArray, fastest: float, scratch: Scratch) -> int:
    """Fill each slot's Poisson weights, terms and squarings, and return the most terms."""
    stride = len(scratch.weights) // len(scratch.terms)
    most = 1
    for slot in range(len(times)):
        mean, squarings = times[slot] * fastest, 0
        while mean > LONGEST_STEP and squarings < MAX_SQUARINGS:
            mean, squarings = mean / 2, squarings + 1
        weight = math.exp(-mean)
        # Codons three changes apart first meet in the cubic term; it sets the precision needed.
        negligible = TOLERANCE * min(1.0, mean**3 / 6)
        terms = 0
        weights = scratch.weights[slot * stride]
        for term in range(MAX_TERMS):
            if term > mean and weight <= negligible:
                put(weights, term, 0.0)
            else:
                put(weights, term, weight)
                weight *= mean / (term + 1)
                terms = term + 1
        scratch.terms[slot], scratch.squarings[slot] = terms, squarings
        most = max(most, terms)
    return most


@kernel
def _fill_powers(
    graph: Graph, rates: FloatArray, fastest: float, terms: int, scratch: Scratch
) -> None:
    """Fill `powers[j * MAX_TERMS + k]` with row j of the k-th power of B transposed."""
    powers, step = scratch.powers, 1.0 / fastest
    for state in range(len(scratch.exits)):
        store(powers[state * MAX_TERMS], zero(powers))
        put(powers[state * MAX_TERMS], state, 1.0)
    for term in range(terms - 1):
        for state in range(len(scratch.exits)):
            row = load(powers[state * MAX_TERMS + term]) * (fastest - scratch.exits[state])
            for link in range(graph.in_starts[state], graph.in_starts[state + 1]):
                source = load(powers[graph.in_sources[link] * MAX_TERMS + term])
                row = row + source * rates[graph.in_pairs[link]]
            store(powers[state * MAX_TERMS + term + 1], row * step)


@kernel
def _sum_series(out: AnyArray, first: int, last: int, scratch: Scratch) -> None:
    """Write the matrices of slots `first` to `last`, before any squaring, to `out`."""
    n_states = len(scratch.exits)
    stride = len(scratch.weights) // len(scratch.terms)
    steps = (n_states, stride * out.itemsize // 8, 1, 1)
    for top in range(first, last, TILE):
        count, terms = min(TILE, last - top), 1
        for slot in range(top, top + count):
            terms = max(terms, scratch.terms[slot])
        weights = scratch.weights[top * stride :]
        for state in range(n_states):
            rows = out[(top - first) * n_states + state :]
            powers = scratch.powers[state * MAX_TERMS :]
            product(rows, weights, powers, steps, (count, terms), False)


@kernel
def _copy(out: AnyArray, matrix: AnyArray, n_states: int) -> None:
    for state in range(n_states):
        store(out[state], load(matrix[state]))


@kernel
def exponentiate(
    first_job: int, last_job: int, graph: Graph, jobs: Jobs, matrices: AnyArray, scratch: Scratch
) -> None:
    """Write the transition matrix of every slot of the jobs."""
    n_states = len(scratch.exits)
    for job in range(first_job, last_job):
        first, last = jobs.starts[job], jobs.starts[job + 1]
        rates = jobs.rates[jobs.matrices[job]]
        fastest = _uniformise(graph, rates, scratch)
        terms = _weigh_terms(jobs.times[first:last], fastest, scratch)
        _fill_powers(graph, rates, fastest, terms, scratch)
        _sum_series(matrices[first * n_states :], 0, last - first, scratch)
        for slot in range(first, last):
            matrix = matrices[slot * n_states :]
            for _ in range(scratch.squarings[slot - first]):
                multiply(scratch.squares, matrix, matrix, n_states, n_states)
                _copy(matrix, scratch.squares, n_states)


@kernel
def _time_slope(
    graph: Graph, rates: FloatArray, matrix: AnyArray, adjoint: AnyArray, exits: FloatArray
) -> float:
    """Return ∂lnL/∂t of one slot, from dP/dt = PQ."""
    slope = zero(matrix)
    for state in range(len(exits)):
        row = load(matrix[state]) * -exits[state]
        for link in range(graph.in_starts[state], graph.in_starts[state + 1]):
            row = row + load(matrix[graph.in_sources[link]]) * rates[graph.in_pairs[link]]
        slope = slope + row * load(adjoint[state])
    return total(slope)


@kernel
def _undo_squarings(adjoint: AnyArray, slot: int, scratch: Scratch) -> None:
    """Turn the adjoint of a squared matrix into the adjoint of its series, in place."""
    n_states, count = len(scratch.exits), scratch.squarings[slot]
    flipped = scratch.squares
    result = flipped[flipped.itemsize // 8 :]
    squares = result[n_states:]
    _sum_series(squares, slot, slot + 1, scratch)
    for level in range(1, count):
        half = squares[(level - 1) * n_states :]
        multiply(squares[level * n_states :], half, half, n_states, n_states)
    for level in range(count - 1, -1, -1):
        half = squares[level * n_states :]
        transpose(flipped, half, n_states)
        multiply(result, adjoint, flipped, n_states, n_states)
        add_outer(result, half, adjoint, n_states, n_states)
        _copy(adjoint, result, n_states)


@kernel
def _gather_by_term(adjoints: AnyArray, n_slots: int, terms: int, scratch: Scratch) -> None:
    """Sum the slots' adjoints into the adjoint of each power."""
    n_states = len(scratch.exits)
    stride = len(scratch.weights) // len(scratch.terms)
    steps = (1, 1, stride * adjoints.itemsize // 8, n_states)
    weights = scratch.weights
    width = adjoints.itemsize // 8
    first = 0
    for top in range(0, terms, width):
        # Slots come shortest first, so the early ones have no part in the high powers.
        while scratch.terms[first] <= top:
            first += 1
        shape = (min(width, terms - top), n_slots - first)
        for state in range(n_states):
            out = scratch.power_adjoints[state * MAX_TERMS + top :]
            rows = adjoints[first * n_states + state :]
            product(out, weights[first * stride + top // width :], rows, steps, shape, False)


@kernel
def _rate_slopes(
    graph: Graph, rates: FloatArray, fastest: float, terms: int, out: FloatArray, scratch: Scratch
) -> None:
    """Run the recurrence for the powers backwards, and write ∂lnL/∂rate for each pair."""
    powers, adjoints, step = scratch.powers, scratch.power_adjoints, 1.0 / fastest
    for pair in range(len(out)):
        out[pair] = 0.0
    for term in range(terms - 2, -1, -1):
        for state in range(len(scratch.exits)):
            here = state * MAX_TERMS + term
            power, own = load(powers[here]), load(adjoints[here + 1])
            staying = total(power * own)
            row = own * (fastest - scratch.exits[state])
            for link in range(graph.out_starts[state], graph.out_starts[state + 1]):
                pair = graph.out_pairs[link]
                target = load(adjoints[graph.out_targets[link] * MAX_TERMS + term + 1])
                row = row + target * rates[pair]
                out[pair] += (total(power * target) - staying) * step
            store(adjoints[here], load(adjoints[here]) + row * step)


@kernel
def differentiate(
    first_job: int,
    last_job: int,
    with_rates: int,
    graph: Graph,
    jobs: Jobs,
    matrices: AnyArray,
    adjoints: AnyArray,
    scratch: Scratch,
) -> None:
    """Turn ∂lnL/∂P, which is overwritten, into slopes for the jobs' times and rates."""
    n_states = len(scratch.exits)
    for job in range(first_job, last_job):
        first, last = jobs.starts[job], jobs.starts[job + 1]
        rates = jobs.rates[jobs.matrices[job]]
        fastest = _uniformise(graph, rates, scratch)
        for slot in range(first, last):
            matrix, adjoint = matrices[slot * n_states :], adjoints[slot * n_states :]
            jobs.time_slopes[slot] = _time_slope(graph, rates, matrix, adjoint, scratch.exits)
        if with_rates:
            terms = _weigh_terms(jobs.times[first:last], fastest, scratch)
            _fill_powers(graph, rates, fastest, terms, scratch)
            for slot in range(first, last):
                if scratch.squarings[slot - first]:
                    _undo_squarings(adjoints[slot * n_states :], slot - first, scratch)
            _gather_by_term(adjoints[first * n_states :], last - first, terms, scratch)
            _rate_slopes(graph, rates, fastest, terms, jobs.rate_slopes[job], scratch)
