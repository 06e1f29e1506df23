"""The gain as a piecewise polynomial in time, built only where it is asked for.

The horizon is bisected towards a time until a polynomial fits the gain on the panel that holds it.
The panel (level, index) is one step of the flow long. Its factor of Y comes from its parent's by at
most one step, so a time's panel, and its gain, do not depend on what was asked before.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ._arrays import Array
from ._cache import Cache
from ._flow import Flow
from ._gains import Blend

_DEGREE_LOG2 = 3
_DEGREE = 1 << _DEGREE_LOG2
_DIFFERENCE = [(-1.0) ** i * math.comb(_DEGREE, i) for i in range(_DEGREE + 1)]
_FIRST_SLOPE = [-_DIFFERENCE[i] / i for i in range(1, _DEGREE + 1)]
# Lagrange's remainder is at most 1.4e-2 of the next difference, which is a fraction of the last.
_ERROR_PER_DIFFERENCE = 4e-3
_TOLERANCE_SHARE = 0.1  # The rest is the solver's.
_NOISE = 1e-14  # Of ‖Y‖‖B‖.
# On a panel this short beside every rate, and beside its time, only noise can spoil the fit.
_RESOLVED = 0.1


class GainTable:
    """Tabulates left·BᵀY(t)·right, such that its product with `sketch` meets the tolerance."""

    def __init__(self, flow: Flow, left: Array, right: Array, sketch: Array, rtol: float) -> None:
        self._flow, self._left, self._right = flow, left, right
        self._tolerance = _TOLERANCE_SHARE * min(rtol, 1e-6)
        self._noise = _NOISE * np.linalg.norm(left @ flow.b.T)
        self._measure = right @ sketch
        self._fitting: dict[tuple[int, int], bool] = {}
        self._cache = Cache()

    def at(self, t: float) -> Blend:
        level, index, position = 0, 0, t / self._flow.horizon
        while not self._fits(level, index):
            half = int(position >= 0.5)
            level, index, position = level - 1, 2 * index + half, 2 * position - half
        panel = self._cached(self._panel, level, index)
        return Blend(_lagrange(_DEGREE * position), panel, (level, index))

    def _fits(self, level: int, index: int) -> bool:
        if (level, index) not in self._fitting:
            self._fitting[level, index] = self._test(level, index)
        return self._fitting[level, index]

    def _test(self, level: int, index: int) -> bool:
        flow, z = self._flow, self._cached(self._factor, level, index)
        if not np.isfinite(z).all():
            raise OverflowError("the solution grows beyond double precision")
        width = math.ldexp(flow.horizon, level)
        rate = flow.rate + np.linalg.norm(z.T @ flow.b) ** 2
        if width * rate <= _RESOLVED and index * _RESOLVED >= _DEGREE:
            return True
        samples = self._samples(level, index) @ self._measure
        if z.any():
            size = np.linalg.norm(samples, axis=(0, 2)).min()
        else:  # The gain and its error both start from zero, so their slopes are compared.
            size = np.linalg.norm(_FIRST_SLOPE @ samples[:, 1:]) / _DEGREE
        noise = self._noise * np.linalg.norm(z) * np.linalg.norm(z.T @ self._measure)
        allowed = self._tolerance * size + noise
        if not _ERROR_PER_DIFFERENCE * np.linalg.norm(_DIFFERENCE @ samples) <= allowed:
            return False
        # An oscillation whose period divides the distance of the nodes shows at a half, a quarter,
        # … of that distance. The gain oscillates at up to twice the frequency of the flow.
        depth = _DEGREE_LOG2
        while math.ldexp(width, -depth) * flow.frequency > 1:
            depth += 1
            probe = self._cached(self._last_gain, level - depth, index << depth) @ self._measure
            if np.linalg.norm(probe - _lagrange(math.ldexp(_DEGREE, -depth)) @ samples) > allowed:
                return False
        return True

    def _panel(self, level: int, index: int) -> Array:
        samples = self._samples(level, index)
        # Its parts are of no more use, and would push other panels out of the cache.
        for depth in range(_DEGREE_LOG2 + 1):
            for part in range(index << depth, (index + 1) << depth):
                for compute in self._factor, self._last_gain:
                    self._cache.forget((compute.__name__, level - depth, part))
        return np.asarray(np.tensordot(samples, self._right, axes=1))

    def _samples(self, level: int, index: int) -> Array:
        """ℓ × nodes × m. Each node ends the longest part of the panel that it can."""
        z = self._cached(self._factor, level, index)
        gains = [self._left @ (self._flow.b.T @ z) @ z.T]
        for node in range(1, _DEGREE + 1):
            span = node & -node
            depth = _DEGREE_LOG2 + 1 - span.bit_length()
            part = (index << depth) + node // span - 1
            gains.append(self._cached(self._last_gain, level - depth, part))
        return np.stack(gains, axis=1)

    def _last_gain(self, level: int, index: int) -> Array:
        z = self._cached(self._factor, level, index)
        return np.asarray(self._left @ self._flow.gain_after(z, level).T)

    def _factor(self, level: int, index: int) -> Array:
        """Of Y at the start of a panel, as far as the gains on the panel need it."""
        if index == 0:
            return self._flow.z0
        half = self._flow.second_half if index % 2 else self._flow.first_half
        return half(self._cached(self._factor, level + 1, index // 2), level)

    def _cached(self, compute: Callable[[int, int], Array], level: int, index: int) -> Array:
        key = compute.__name__, level, index
        kept = self._cache.get(key)
        return self._cache.keep(key, compute(level, index)) if kept is None else kept


def _lagrange(x: float) -> Array:
    """The weights of the nodes 0, 1, … for the value at x, by the barycentric formula."""
    if abs(x - round(x)) < 1e-100:
        return np.asarray(np.eye(_DEGREE + 1)[round(x)])
    weights = [weight / (x - node) for node, weight in enumerate(_DIFFERENCE)]
    return np.asarray(np.divide(weights, sum(weights)))
