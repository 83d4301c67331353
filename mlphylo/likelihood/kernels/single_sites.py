"""Pruning for sites with rates of their own: exp(tQ) is applied to the vector, and never formed.

With μ at least the largest exit rate, B = I + Q/μ of a reversible chain has its eigenvalues in
[-1, 1]. So exp(tQ) = exp(-x) [I_0(x) + 2 Σ_k I_k(x) T_k(B)], where x = μt, I_k are the modified
Bessel functions and T_k Chebyshev's polynomials. That takes about √x terms where the Poisson series
takes x, which matters because one site's rate often has no upper limit.
"""

import math

from mlphylo.arrays import AnyArray, FloatArray
from mlphylo.likelihood.kernels.simd import at, get, kernel, load, put, store, zero
from mlphylo.likelihood.single_sites import LANES, Chain, Packs, Room, Walk

TOLERANCE = 1e-12
SMALL = 1e-30
"""A lane whose sum falls below this is scaled back to 1."""


@kernel
def _weigh_terms(events: float, weights: FloatArray) -> int:
    """Fill the weights of the series, which sum to 1, and return their number."""
    # Codons three changes apart first meet in the cubic term; it sets the precision needed.
    negligible = TOLERANCE * min(1.0, events**3 / 48)
    count, bound = 1, 1.0
    while bound > negligible and count < len(weights):
        half = count - 0.5
        bound *= events / (half + math.sqrt(half * half + events * events))  # ≥ I_k / I_(k-1)
        count += 1
    ratio = 0.0
    for term in range(count - 1, 0, -1):
        ratio = events / (2 * term + events * ratio)
        weights[term] = ratio
    weights[0], weight, whole = 1.0, 2.0, 1.0
    for term in range(1, count):
        weight *= weights[term]
        weights[term] = weight
        whole += weight
    for term in range(count):
        weights[term] /= whole
    return count


@kernel
def _propagate(
    out: AnyArray,
    partial: AnyArray,
    time: float,
    rates: AnyArray,
    beta_row: int,
    chain: Chain,
    room: Room,
) -> None:
    """Set `out = exp(time Q) partial`, with each lane's own α and β."""
    n_states, fastest = len(chain.root), 0.0
    for lane in range(LANES):
        rate = (
            get(rates[0], lane) * chain.fastest[0] + get(rates[beta_row], lane) * chain.fastest[1]
        )
        fastest = max(fastest, rate)
    count = _weigh_terms(fastest * time, room.weights)
    current, previous = room.terms[0], room.terms[1]
    for state in range(n_states):
        store(current[state], load(partial[state]))
        store(previous[state], zero(out))
        store(out[state], load(partial[state]) * room.weights[0])
    if fastest * time == 0.0:
        return
    alpha, beta = load(rates[0]) * (1 / fastest), load(rates[beta_row]) * (1 / fastest)
    alpha_exits, beta_exits = chain.exits[0], chain.exits[1]
    for term in range(1, count):
        factor, weight = 1.0 if term == 1 else 2.0, room.weights[term]
        for state in range(n_states):
            own = load(current[state])
            by_alpha, by_beta = own * -at(alpha_exits, state), own * -at(beta_exits, state)
            middle = at(chain.starts, 2 * state + 1)
            for link in range(at(chain.starts, 2 * state), middle):
                by_alpha = by_alpha + load(current[at(chain.targets, link)]) * at(chain.rates, link)
            for link in range(middle, at(chain.starts, 2 * state + 2)):
                by_beta = by_beta + load(current[at(chain.targets, link)]) * at(chain.rates, link)
            new = (own + by_alpha * alpha + by_beta * beta) * factor + load(previous[state]) * -1.0
            store(previous[state], new)
            store(out[state], load(out[state]) + new * weight)
        current, previous = previous, current


@kernel
def _rescale(partial: AnyArray, logs: FloatArray, room: Room) -> None:
    """Keep each lane from underflowing, and add the logarithm of its factor to `logs`."""
    sums = zero(partial)
    for state in range(len(partial)):
        sums = sums + load(partial[state])
    store(room.lanes[0], sums)
    for lane in range(LANES):
        size = get(room.lanes[0], lane)
        if 1e-300 < size < SMALL:
            logs[lane] += math.log(size)
            for state in range(len(partial)):
                put(partial[state], lane, get(partial[state], lane) / size)


@kernel
def _send(branch: int, pack: int, chain: Chain, walk: Walk, packs: Packs, room: Room) -> None:
    """Write the message along a branch to `room.messages[0]`."""
    partial, rates, time = room.partials[walk.depths[branch]], packs.rates[pack], walk.times[branch]
    first, second = room.messages[0], room.messages[1]
    _propagate(first, partial, time, rates, 3 + walk.kinds[branch], chain, room)
    if walk.kinds[branch] != 0:
        return
    mixed = False
    for lane in range(LANES):
        weight = 0.0 if packs.plain_branches[pack, lane] == branch else get(rates[1], lane)
        put(room.lanes[0], lane, 1 - weight)
        put(room.lanes[1], lane, weight)
        mixed = mixed or weight > 0
    if mixed:
        _propagate(second, partial, time, rates, 2, chain, room)
        stay, switch = load(room.lanes[0]), load(room.lanes[1])
        for state in range(len(first)):
            store(first[state], load(first[state]) * stay + load(second[state]) * switch)


@kernel
def prune_sites(
    first_pack: int, last_pack: int, chain: Chain, walk: Walk, packs: Packs, room: Room
) -> None:
    """Add each lane's log likelihood to `packs.logs`, which starts at 0."""
    n_states, message = len(chain.root), room.messages[0]
    for pack in range(first_pack, last_pack):
        logs = packs.logs[pack]
        for branch in range(len(walk.times)):
            if walk.tips[branch] >= 0:
                partial = room.partials[walk.depths[branch]]
                for lane in range(LANES):
                    code = walk.codes[packs.patterns[pack, lane], walk.tips[branch]]
                    allowed = walk.state_sets[code]
                    for state in range(n_states):
                        put(partial[state], lane, at(allowed, state))
            _send(branch, pack, chain, walk, packs, room)
            parent = room.partials[walk.depths[branch] - 1]
            for state in range(n_states):
                if walk.is_first[branch]:
                    store(parent[state], load(message[state]))
                else:
                    store(parent[state], load(parent[state]) * load(message[state]))
            _rescale(parent, logs, room)
        sums = zero(message)
        for state in range(n_states):
            sums = sums + load(room.partials[0, state]) * chain.root[state]
        store(room.lanes[0], sums)
        for lane in range(LANES):
            logs[lane] += math.log(max(get(room.lanes[0], lane), 0.0))
