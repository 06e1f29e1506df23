"""The one form of a gain: a blend of nodes, which are coordinates in the basis."""

from __future__ import annotations

import bisect
import math
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ._arrays import Array, Cache, Tall

# Multiplying a piece out costs about as much as so many gains from the basis.
_GAINS_PER_EXPANSION = 2


class Blend(NamedTuple):
    """The coordinates `weights @ nodes`. The m nodes, ℓ × m × k, serve all times of a `piece`."""

    weights: Array
    nodes: Array
    piece: Hashable = None

    @classmethod
    def of(cls, coordinates: Array) -> Blend:
        return cls(np.ones(1), coordinates[:, None, :])

    def value(self) -> Array:
        return np.asarray(self.weights @ self.nodes)


class Piecewise:
    """Polynomials, each by its nodes at evenly spaced times. At a jump the earlier one counts."""

    def __init__(self, ends: Array, nodes: Array) -> None:
        self.ends: list[float] = ends.tolist()
        self.nodes = nodes

    def at(self, t: float) -> Blend:
        piece = bisect.bisect_left(self.ends, t, 1, len(self.ends) - 1) - 1
        (start, end), count = self.ends[piece: piece + 2], self.nodes.shape[-2]
        weights = lagrange(range(count), (count - 1) * (t - start) / (end - start))
        return Blend(weights, self.nodes[piece], piece)


def lagrange(nodes: Sequence[float], x: float) -> Array:
    """The weights with which values at the nodes give their polynomial at x."""
    return np.array([math.prod([(x - b) / (a - b) for b in nodes if b != a]) for a in nodes])


class Gains:
    """A control loop asks for many gains from each piece of a table. Once the nodes of a piece are
    multiplied out, each takes a pass over those few columns instead of the whole basis."""

    def __init__(self, basis: Tall, direct: Array | None, channels: int) -> None:
        """`direct` is the constant part of the coordinates, in the last columns of the basis."""
        self._basis = basis
        self._direct = np.zeros((channels, 0)) if direct is None else direct
        self._expanded = Cache()
        self._asked: Counter[Hashable] = Counter()

    def one(self, blend: Blend) -> Array:
        """ℓ×n."""
        expanded = self._expanded.get(blend.piece)
        if expanded is None and self._pays_to_expand(blend):
            expanded = self._expanded.keep(blend.piece, self._full(blend.nodes))
        if expanded is None:
            return np.asarray(self.many([blend.value()])[0])
        return np.asarray(blend.weights @ expanded)

    def many(self, coordinates: Sequence[Array]) -> Array:
        """An ℓ×n gain for each, in one pass over the basis."""
        if not coordinates:
            return np.zeros((0, len(self._direct), self._basis.rows))
        return self._full(np.stack(coordinates, axis=1)).swapaxes(0, 1)

    def norms(self, coordinates: Sequence[Array]) -> Array:
        """Of each row of each gain, without forming it."""
        rows = self._with_direct(np.stack(coordinates, axis=1))
        return np.asarray(np.linalg.norm(rows @ self._basis.triangular_factor().T, axis=2).T)

    def _pays_to_expand(self, blend: Blend) -> bool:
        channels, nodes, _ = blend.nodes.shape
        if blend.piece is None or 8 * channels * nodes * self._basis.rows > self._expanded.capacity:
            return False
        self._asked[blend.piece] += 1
        return self._asked[blend.piece] % (_GAINS_PER_EXPANSION + 1) == 0

    def _full(self, coordinates: Array) -> Array:
        """ℓ × m × n from ℓ × m × k."""
        channels, count, _ = coordinates.shape
        rows = self._with_direct(coordinates).reshape(channels * count, self._basis.columns)
        return self._basis.combinations(rows).reshape(channels, count, self._basis.rows)

    def _with_direct(self, coordinates: Array) -> Array:
        direct = self._direct[:, None].repeat(coordinates.shape[1], axis=1)
        return np.concatenate([coordinates, direct], axis=2)
