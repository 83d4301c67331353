"""Felsenstein's pruning, and the same computation backwards for the gradient.

A node's *partial* is the probability of the tips below it given its state. Its *message* is the
same given its parent's state. Only messages are stored: a partial is the product of two of them.
An *adjoint* is the derivative of lnL by the quantity that it is named after.
"""

import math
from typing import Any

import numpy as np

from mlphylo.arrays import AnyArray
from mlphylo.likelihood.buffers import Inputs, Outputs, Workspace
from mlphylo.likelihood.kernels.products import add_outer, multiply, transpose, wish
from mlphylo.likelihood.kernels.simd import at, inlined, kernel, load, prefetch, store, total, zero
from mlphylo.likelihood.layout import BACKWARD, CHUNK, COMBINE, FORWARD, RECOMPUTE, SCALE_BITS
from mlphylo.likelihood.plan import Plan

SMALL, LARGE = 2.0**-SCALE_BITS, 2.0**SCALE_BITS
LOG_SCALE = SCALE_BITS * math.log(2.0)
# A class this improbable at a site moves no derivative beyond rounding, unless a parameter is
# within 1e-10 of zero. Its way back through the tree is skipped.
NEGLIGIBLE = 1e-22
AHEAD = 6


@kernel
def _unscale(times: int) -> float:
    """Return SMALL ** times. Negative powers stop short of overflow."""
    factor = 1.0
    for _ in range(min(abs(times), 9 if times > 0 else 5)):
        factor *= SMALL if times > 0 else LARGE
    return factor


@inlined
def _fetch(
    rows: AnyArray, left: AnyArray, right: AnyArray, row: int, shifts: tuple[int, int]
) -> None:
    """Ask early for the rows of a pattern's two children, which lie in no predictable order."""
    prefetch(at(rows, at(left, row) + shifts[0]))
    prefetch(at(rows, at(right, row) + shifts[1]))


@kernel
def _clear(slopes: AnyArray, slot: int, n_states: int, cleared: AnyArray) -> None:
    """Zero a slot's slopes, once. Just before their first use, this also brings them into cache."""
    if not cleared[slot]:
        cleared[slot] = True
        for row in range(slot * n_states, (slot + 1) * n_states):
            store(slopes[row], zero(slopes))


@kernel
def _mark_needed(plan: Plan, block: int, seeds: AnyArray, needed: AnyArray) -> None:
    """Mark the rows that the backward pass will read, which are those below a seed."""
    starts, root = plan.row_starts[block], len(plan.branches) - 1
    left, right = plan.left[plan.origins[block] :], plan.right[plan.origins[block] :]
    for row in range(starts[root]):
        needed[row] = False
    for index in range(starts[root + 1] - starts[root]):
        needed[starts[root] + index] = seeds[plan.pattern_starts[block] + index] > 0.0
    for node in range(root, -1, -1):
        if not plan.is_tip[node]:
            for row in range(starts[node], starts[node + 1]):
                needed[left[row]] |= needed[row]
                needed[right[row]] |= needed[row]


@kernel
def _forward(
    plan: Plan, block: int, held: int, every: bool, inputs: Inputs, space: Workspace
) -> None:
    """Compute one class's messages from the tips up: for every row, or for those marked needed."""
    starts, n_states = plan.row_starts[block], inputs.n_states
    left, right = plan.left[plan.origins[block] :], plan.right[plan.origins[block] :]
    messages, scales = space.messages[held], space.scales[held]
    for node in range(len(plan.branches) - 1):
        branch = plan.branches[node]
        slot = inputs.slots[plan.groups[block], held, branch]
        matrix = inputs.matrices[slot * n_states :]
        moves = branch >= 0 and not inputs.is_identity[slot]
        if plan.is_tip[node]:
            for row in range(starts[node], starts[node + 1]):
                low, high = plan.set_starts[left[row]], plan.set_starts[left[row] + 1]
                if high == low + n_states:
                    message = load(inputs.ones[0])
                else:
                    message = zero(matrix)
                    for entry in range(low, high):
                        message = message + load(matrix[plan.set_states[entry]])
                store(messages[row], message)
                scales[row] = 0
            continue
        # Wish for the matrices and messages of the nodes up to the next inner one.
        space.wishes[0], upcoming = 0, node + 1
        while plan.children[upcoming, 0] < 0:
            upcoming += 1
        wish(space.wishes, messages, starts[upcoming], starts[upcoming + 1])
        for other in range(upcoming, node, -1):
            top = inputs.slots[plan.groups[block], held, plan.branches[other]] * n_states
            wish(space.wishes, inputs.matrices, top, top + n_states)
        wish(space.wishes, messages, starts[node + 1], starts[upcoming])
        row, end = starts[node], starts[node + 1]
        while row < end:
            top, count = row, 0
            while row < end and count < CHUNK:
                space.rows[np.uint64(count)] = row
                count += every or at(space.needed, row)
                row += 1
            products = messages[top:] if every else space.below
            partials = space.partials if moves else products
            for index in range(count):
                own = space.rows[index]
                first, second = left[own], right[own]
                partial = load(messages[first]) * load(messages[second])
                scale, size = scales[first] + scales[second], total(partial)
                while 0.0 < size < SMALL:
                    partial, size, scale = partial * LARGE, size * LARGE, scale + 1
                store(partials[index], partial)
                scales[own] = scale
            if moves:
                multiply(products, partials, matrix, count, n_states, space.wishes)
            if not every:
                for index in range(count):
                    store(messages[space.rows[index]], load(products[index]))


@kernel
def _at_root(
    plan: Plan, block: int, held: int, inputs: Inputs, space: Workspace, outputs: Outputs
) -> None:
    """Compute one class's likelihood at each pattern from the messages to the root."""
    starts, root = plan.row_starts[block], len(plan.branches) - 1
    left, right = plan.left[plan.origins[block] :], plan.right[plan.origins[block] :]
    messages, scales = space.messages[held], space.scales[held]
    member = inputs.first_member[0] + held
    frequencies = load(inputs.roots[plan.groups[block] * len(outputs.values) + member])
    values = outputs.values[member, plan.pattern_starts[block] :]
    root_scales = outputs.scales[member, plan.pattern_starts[block] :]
    top, end = starts[root], starts[root + 1]
    for index in range(end - top):
        first, second = at(left, top + index), at(right, top + index)
        values[index] = total(load(messages[first]) * load(messages[second]) * frequencies)
        root_scales[index] = scales[first] + scales[second]


@kernel
def _combine(plan: Plan, block: int, inputs: Inputs, outputs: Outputs) -> None:
    """Combine the classes into each pattern's lnL, and seed the backward pass."""
    values, scales, n_classes = outputs.values, outputs.scales, len(outputs.values)
    weights = inputs.weights[plan.groups[block] * n_classes :]
    members = n_classes // inputs.n_alternatives
    weight_slopes = outputs.weight_slopes[block]
    for member in range(n_classes):
        weight_slopes[member] = 0.0
    for pattern in range(plan.pattern_starts[block], plan.pattern_starts[block + 1]):
        invariant = inputs.invariant[pattern]
        base = 0 if invariant > 0.0 else 1 << 30
        for member in range(n_classes):
            if values[member, pattern] * weights[member] > 0.0:
                base = min(base, scales[member, pattern])
        best, winner = -1.0, 0
        for first in range(0, n_classes, members):
            mixed = invariant
            for member in range(first, first + members):
                factor = _unscale(scales[member, pattern] - base)
                mixed += weights[member] * values[member, pattern] * factor
                outputs.seeds[member, pattern] = 0.0
            if mixed > best:
                best, winner = mixed, first
        outputs.log_likelihoods[pattern] = math.log(best) - base * LOG_SCALE
        share = inputs.counts[pattern] / best if best > 0.0 else 0.0
        outputs.invariant_slopes[pattern] = share * _unscale(-base)
        for member in range(winner, winner + members):
            seed = share * _unscale(scales[member, pattern] - base)
            weight_slopes[member] += seed * values[member, pattern]
            if seed * weights[member] * values[member, pattern] > NEGLIGIBLE:
                outputs.seeds[member, pattern] = seed * weights[member]


@inlined
def _pass_down(
    adjoint: Any,
    first: int,
    second: int,
    shifts: tuple[int, int],
    messages: AnyArray,
    adjoints: AnyArray,
    live: AnyArray,
) -> None:
    """Share the adjoint of a partial between the two messages that it is the product of."""
    one, other = np.uint64(first + shifts[0]), np.uint64(second + shifts[1])
    store(adjoints[one], load(adjoints[one]) + adjoint * load(messages[second]))
    store(adjoints[other], load(adjoints[other]) + adjoint * load(messages[first]))
    live[one] = live[other] = True


@kernel
def _backward_node(
    plan: Plan,
    block: int,
    held: int,
    node: int,
    slot: int,
    slopes: AnyArray,
    inputs: Inputs,
    space: Workspace,
    out: Outputs,
) -> None:
    """Carry the adjoints of an inner node's messages to its matrix and to its children."""
    left, right = plan.left[plan.origins[block] :], plan.right[plan.origins[block] :]
    messages, scales = space.messages[held], space.scales[held]
    adjoints, live, n_states = space.adjoints, space.live, inputs.n_states
    row, end = plan.row_starts[block, node], plan.row_starts[block, node + 1]
    shift, shifts = (
        plan.shifts[block, node, 0],
        (plan.shifts[block, node, 1], plan.shifts[block, node, 2]),
    )
    moves = plan.branches[node] >= 0 and not inputs.is_identity[slot]
    if moves:
        transpose(space.flipped, inputs.matrices[slot * n_states :], n_states)
    while row < end:
        count = 0
        while row < end and count < CHUNK:
            place = np.uint64(row + shift)
            space.rows[np.uint64(count)] = row
            count += live[place]
            live[place] = False
            row += 1
        for index in range(count):
            own = space.rows[index]
            first, second = left[own], right[own]
            ahead = at(space.rows, min(index + AHEAD, count - 1))
            _fetch(messages, left, right, ahead, (0, 0))
            times = scales[first] + scales[second] - scales[own]
            factor = _unscale(times) if times else 1.0
            store(space.partials[index], load(messages[first]) * load(messages[second]))
            store(space.above[index], load(at(adjoints, own + shift)) * factor)
            store(at(adjoints, own + shift), zero(adjoints))
        below = space.above
        if plan.branches[node] >= 0:
            add_outer(
                slopes[slot * n_states :],
                space.partials,
                space.above,
                count,
                n_states,
                space.wishes,
            )
        if moves:
            below = space.below
            multiply(below, space.above, space.flipped, count, n_states, space.wishes)
        for index in range(count):
            own = space.rows[index]
            _pass_down(load(below[index]), left[own], right[own], shifts, messages, adjoints, live)
        if out.states.size and plan.sources[node] >= 0:
            states = out.states[plan.sources[node]]
            offset = plan.pattern_starts[block] - plan.row_starts[block, node]
            for index in range(count):
                cell = states[offset + space.rows[index]]
                store(cell, load(cell) + load(below[index]) * load(space.partials[index]))


@kernel
def _backward(
    plan: Plan,
    block: int,
    held: int,
    slopes: AnyArray,
    inputs: Inputs,
    space: Workspace,
    outputs: Outputs,
) -> None:
    """Add one class's part of ∂lnL/∂P to `slopes`. The adjoints start and end as zeros."""
    starts, n_states = plan.row_starts[block], inputs.n_states
    left, right = plan.left[plan.origins[block] :], plan.right[plan.origins[block] :]
    messages, adjoints, live = space.messages[held], space.adjoints, space.live
    member = inputs.first_member[0] + held
    root, offset = len(plan.branches) - 1, plan.pattern_starts[block]
    frequencies = load(inputs.roots[plan.groups[block] * len(outputs.values) + member])
    root_slopes, shifts = zero(adjoints), (plan.shifts[block, root, 1], plan.shifts[block, root, 2])
    top, end, seeds = starts[root], starts[root + 1], outputs.seeds[member, offset:]
    for index in range(end - top):
        seed = at(seeds, index)
        if seed > 0.0:
            first, second = at(left, top + index), at(right, top + index)
            ahead = min(top + index + AHEAD, end - 1)
            _fetch(messages, left, right, ahead, (0, 0))
            _fetch(adjoints, left, right, ahead, shifts)
            weighted = load(messages[first]) * load(messages[second]) * seed
            root_slopes = root_slopes + weighted
            _pass_down(frequencies * seed, first, second, shifts, messages, adjoints, live)
            if outputs.states.size:
                cell = outputs.states[plan.sources[root], offset + index]
                store(cell, load(cell) + weighted * frequencies)
    store(outputs.root_slopes[block, member], root_slopes)
    for node in range(root - 1, -1, -1):
        slot = inputs.slots[plan.groups[block], held, plan.branches[node]]
        if plan.branches[node] >= 0:
            _clear(slopes, slot, n_states, space.cleared)
        if not plan.is_tip[node]:
            # Wish for what the nodes up to the next inner one will read and write.
            space.wishes[0], upcoming = 0, node - 1
            while upcoming > 0 and plan.is_tip[upcoming]:
                upcoming -= 1
            for other in range(upcoming, node):
                top = inputs.slots[plan.groups[block], held, plan.branches[other]] * n_states
                wish(space.wishes, slopes, top, top + n_states)
                if not plan.is_tip[other]:
                    wish(space.wishes, inputs.matrices, top, top + n_states)
                    for side in range(2):
                        child = plan.children[other, side]
                        wish(space.wishes, messages, starts[child], starts[child + 1])
            _backward_node(plan, block, held, node, slot, slopes, inputs, space, outputs)
            continue
        for row in range(starts[node], starts[node + 1]):
            place = row + plan.shifts[block, node, 0]
            if live[place]:
                low, high = plan.set_starts[left[row]], plan.set_starts[left[row] + 1]
                if high != low + n_states:
                    for entry in range(low, high):
                        slope = slopes[slot * n_states + plan.set_states[entry]]
                        store(slope, load(slope) + load(adjoints[place]))
                store(adjoints[place], zero(adjoints))
                live[place] = False


@kernel
def sweep(
    stages: int,
    first_block: int,
    block_step: int,
    plan: Plan,
    inputs: Inputs,
    outputs: Outputs,
    space: Workspace,
    slopes: AnyArray,
) -> None:
    """Run the given stages on every `block_step`-th block, for the classes that are held.

    RECOMPUTE takes the place of FORWARD when the seeds are known, and computes only the messages
    that they need. With neither, the workspace must still hold the block's messages.
    """
    for slot in range(len(space.cleared)):
        space.cleared[slot] = False
    every = stages & FORWARD != 0
    for block in range(first_block, len(plan.origins), block_step):
        for held in range(len(space.messages)):
            if stages & RECOMPUTE:
                seeds = outputs.seeds[inputs.first_member[0] + held]
                _mark_needed(plan, block, seeds, space.needed)
            if stages & (FORWARD | RECOMPUTE):
                _forward(plan, block, held, every, inputs, space)
            if every:
                _at_root(plan, block, held, inputs, space, outputs)
        if stages & COMBINE:
            _combine(plan, block, inputs, outputs)
        if stages & BACKWARD:
            for held in range(len(space.messages) - 1, -1, -1):
                _backward(plan, block, held, slopes, inputs, space, outputs)
    if stages & BACKWARD:
        for slot in range(len(space.cleared)):
            _clear(slopes, slot, inputs.n_states, space.cleared)
