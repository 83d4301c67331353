"""Climb among topologies by NNI and SPR, with the model's parameters held."""

from collections import deque
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from mlphylo.data.tree import Node, Tree, from_nodes
from mlphylo.likelihood.directed import DirectedTree, End, Links, branches_of

RADIUS = 10
GAIN = 0.01
"""A move must gain this much, so that ties among branches of length 0 do not go round and round."""

HOPELESS = 40.0
"""A regrafting that loses this much is not followed further from where the subtree was cut."""

FINALISTS = 2


def links_of(tree: Tree, names: tuple[str, ...]) -> Links:
    """Return an unrooted tree as links, with tip i named `names[i]` and polytomies resolved."""
    position = {name: tip for tip, name in enumerate(names)}
    links: Links = [{} for _ in names]
    ends: dict[int, End] = {}
    for node, children in enumerate(tree.children):
        is_root = node == len(tree.lengths)
        parts, own = [ends.pop(child) for child in children], position.get(tree.labels[node], -1)
        while len(parts) > 1:
            taken = 3 if is_root and len(parts) == 3 else 2
            own = len(links)
            links.append(dict(parts[:taken]))
            for other, length in parts[:taken]:
                links[other][own] = length
            parts = [*parts[taken:], (own, 1e-6)]
        if not is_root:
            ends[node] = own, float(tree.lengths[node])
    return links


def tree_of(links: Links, names: tuple[str, ...]) -> Tree:
    """Undo `links_of`, hanging the tree from the neighbour of the first tip."""
    root = Node()
    pending = [(next(iter(links[0])), -1, root)]
    while pending:
        node, behind, built = pending.pop()
        for ahead, length in sorted(links[node].items()):
            if ahead != behind:
                built.children.append(Node(names[ahead] if ahead < len(names) else "", length))
                pending.append((ahead, node, built.children[-1]))
    return from_nodes(root, source="the searched tree")


def _splits(links: Links, n_tips: int) -> dict[tuple[int, int], int]:
    """Return for each branch the tips on the side away from tip 0, as bits."""
    splits: dict[tuple[int, int], int] = {}
    for behind, node in reversed(branches_of(links)):
        beyond = (splits[node, ahead] for ahead in links[node] if ahead != behind)
        splits[behind, node] = 1 << node if node < n_tips else sum(beyond)
    return splits


class _Graft(NamedTuple):
    """A place to regraft: the branch from `near` to `far`."""

    value: float
    near: int
    far: int
    lengths: tuple[float, float, float]  # to near, to far, to the subtree


class Rearranger:
    """Improves a `DirectedTree` in place. `check` is called often, and may raise to stop."""

    def __init__(self, tree: DirectedTree, check: Callable[[], None]) -> None:
        self.tree, self._check = tree, check
        self.value = self.smooth()

    def smooth(self) -> float:
        """Optimise every branch in turn until little is gained, and return lnL."""
        value = -np.inf
        for _ in range(10):
            before = value
            for branch in branches_of(self.tree.links):
                value = self.tree.optimise(*branch)
            if value - before < 0.05:
                break
        self.value = value
        return value

    def _fit_star(self, ends: list[End]) -> tuple[list[End], float]:
        """Optimise the three branches around one node."""
        tree, value = self.tree, 0.0
        for _ in range(3):
            own, *others = ends
            centre = tree.join(tree.spare[0], *others)
            length, value = tree.fit_branch(own[0], centre, own[1], 4)
            ends = [*others, (own[0], length)]
        return ends, value

    def _fit_quartet(self, ends: list[End], middle: float) -> tuple[list[End], float, float]:
        """Optimise the branch between ends 0, 1 and ends 2, 3; if that is promising, all five."""
        tree = self.tree
        sides = [tree.join(tree.spare[1 + side], *ends[2 * side : 2 * side + 2]) for side in (0, 1)]
        middle, value = tree.fit_branch(sides[0], sides[1], middle, 4)
        if value < self.value - HOPELESS / 4:
            return ends, middle, value
        for side in (0, 1):
            star, value = self._fit_star(
                [*ends[2 * side : 2 * side + 2], (sides[1 - side], middle)]
            )
            ends[2 * side : 2 * side + 2], middle = star[:2], star[2][1]
            if not side:
                tree.join(sides[0], *star[:2])
        return ends, middle, value

    def _quartet(self, one: int, other: int, crossing: int) -> list[tuple[int, int]]:
        """Return the four (subtree, attachment) around a branch, in their order after a swap."""
        a, b = ((n, one) for n in self.tree.links[one] if n != other)
        far = [(n, other) for n in self.tree.links[other] if n != one]
        return [a, far[crossing], b, far[1 - crossing]]

    def _swap(
        self, one: int, other: int, around: list[tuple[int, int]], lengths: list[float]
    ) -> None:
        subtrees = [*(node for node, _ in around), one]
        made = zip(subtrees, (one, one, other, other, other), lengths, strict=True)
        self.tree.rewire([*around, (one, other)], made)

    def _interchange(self, one: int, other: int) -> list[int]:
        """Make an NNI across an inner branch if one gains, and return the nodes that it touched."""
        for crossing in (0, 1):
            around = self._quartet(one, other, crossing)
            ends = [self.tree.end(*pair) for pair in around]
            ends, middle, value = self._fit_quartet(ends, self.tree.links[one][other])
            if value > self.value + GAIN:
                self._swap(one, other, around, [*(length for _, length in ends), middle])
                self.value = value
                return [one, other]
        return []

    def _best_graft(self, joint: int, subtree: int) -> _Graft | None:
        """Walk outwards from the cut, scoring each branch roughly and the best so far fully."""
        tree = self.tree
        moved, stem = tree.end(subtree, joint)
        one, other = (node for node in tree.links[joint] if node != subtree)
        bridge = tree.links[joint][one] + tree.links[joint][other]
        pending = [
            (near, far, joint, (tree.partial(behind, joint), bridge), 0)
            for near, behind in ((one, other), (other, one))
            for far in tree.links[near]
            if far != joint
        ]
        best, rough = None, [self.value - HOPELESS / 2] * FINALISTS
        while pending:
            near, far, behind, rest, depth = pending.pop()
            side = next(node for node in tree.links[near] if node not in (far, behind))
            remainder = tree.join(tree.spare[3 + depth], rest, tree.end(side, near))
            beyond, length = tree.end(far, near)
            ends = [(remainder, length / 2), (beyond, length / 2)]
            own, value = tree.fit_branch(moved, tree.join(tree.spare[0], *ends), stem, 1)
            if depth and value > min(rough):  # depth 0 is an NNI, which is tried more thoroughly
                rough[rough.index(min(rough))] = value
                star, value = self._fit_star([*ends, (moved, own)])
                if value > (best.value if best else self.value + GAIN):
                    best = _Graft(value, near, far, (star[0][1], star[1][1], star[2][1]))
            if depth + 1 < RADIUS and value > self.value - HOPELESS * (1 if depth else 2):
                onward = (node for node in tree.links[far] if node != near)
                pending += [(far, node, near, (remainder, length), depth + 1) for node in onward]
        return best

    def _regraft(self, joint: int, subtree: int) -> list[int]:
        """Move a subtree to a better branch if there is one, and return the nodes touched."""
        if (graft := self._best_graft(joint, subtree)) is None:
            return []
        links = self.tree.links
        one, other = (node for node in links[joint] if node != subtree)
        bridge = one, other, links[joint][one] + links[joint][other]
        made = zip((graft.near, graft.far, subtree), [joint] * 3, graft.lengths, strict=True)
        cut = [(joint, one), (joint, other), (joint, subtree), (graft.near, graft.far)]
        self.tree.rewire(cut, [bridge, *made])
        self.value = self.tree.optimise(one, other)
        return [joint, one, other]

    def _around(self, nodes: Iterable[int], reach: int) -> list[int]:
        """Return the inner nodes within `reach` branches of the given ones."""
        found = dict.fromkeys(nodes)
        for _ in range(reach):
            found |= dict.fromkeys(ahead for node in found for ahead in self.tree.links[node])
        return [node for node in found if node >= self.tree.n_tips]

    def climb(self, nodes: Iterable[int] | None = None, *, regraft: bool = True) -> bool:
        """Try moves at the given nodes, or at all, and then around each move made."""
        tree, moved = self.tree, False
        everywhere = (node for _, node in branches_of(tree.links))
        queue = deque(self._around(everywhere if nodes is None else nodes, 0))
        while queue:
            self._check()
            node = queue.popleft()
            for other in list(tree.links[node]):
                # A branch whose other end is still waiting gets its turn then.
                inner = other >= tree.n_tips and other not in queue
                touched = self._interchange(node, other) if inner else []
                if touched := touched or (self._regraft(node, other) if regraft else []):
                    queue.extendleft(n for n in self._around(touched, 1) if n not in queue)
                    moved = True
                    break
        return moved

    def unlike(self, other: Links) -> list[int]:
        """Return the ends of the branches whose splits another tree lacks."""
        known = set(_splits(other, self.tree.n_tips).values())
        own = _splits(self.tree.links, self.tree.n_tips)
        return [node for branch, split in own.items() if split not in known for node in branch]

    def shake(self, random: np.random.Generator, count: int) -> list[int]:
        """Make random NNIs, mostly on short branches, and return the nodes around them."""
        tree, touched = self.tree, []
        for _ in range(count):
            inner = [pair for pair in branches_of(tree.links) if min(pair) >= tree.n_tips]
            odds = np.array([1 / (tree.links[one][other] + 0.005) for one, other in inner])
            one, other = inner[random.choice(len(inner), p=odds / odds.sum())]
            around = self._quartet(one, other, int(random.integers(2)))
            lengths = [tree.links[a][b] for a, b in (*around, (one, other))]
            self._swap(one, other, around, lengths)
            touched += [one, other]
        self.smooth()
        return self._around(touched, 1)
