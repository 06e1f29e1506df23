"""The gain as a piecewise polynomial in time, built only where it is asked for.

The horizon is bisected towards a time until a polynomial fits the gain on the panel that holds it.
The panel (level, index) is 2^level horizons long. Its factor of Y comes from its parent's by at
most one step, so a time's panel, and its gain, do not depend on what was asked before.

The gains on a panel depend on Y only through its product with the states that the inputs reach
meanwhile. Those are few on a short panel, which makes gains far cheaper than Y.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ._arrays import Array, Cache
from ._flow import Flow, fastest_rate
from ._gain_law import Blend, lagrange

if TYPE_CHECKING:
    from . import _reduced

_DEGREE_LOG2 = 3
_DEGREE = 1 << _DEGREE_LOG2
_NODES = range(_DEGREE + 1)
_DIFFERENCE = [(-1.0) ** i * math.comb(_DEGREE, i) for i in _NODES]
_FIRST_SLOPE = [-_DIFFERENCE[i] / i for i in range(1, _DEGREE + 1)]
# Lagrange's remainder is at most 1.4e-2 of the next difference, which is a fraction of the last.
_ERROR_PER_DIFFERENCE = 4e-3
_TOLERANCE_SHARE = 0.1  # The rest is the solver's.
_NOISE = 1e-14  # Of |Bᵀ||Y|. A penalty in B is huge only where Y is tiny.
# On a panel this short beside every rate, and beside its time, only noise can spoil the fit.
_RESOLVED = 0.1


class GainTable:
    """Tabulates left·BᵀY(t)·right, such that its product with `sketch` meets the tolerance."""

    def __init__(
        self, flow: Flow | _reduced.Flow, parts: dict[str, Array], horizon: float,
        left: Array, right: Array, sketch: Array, rtol: float,
    ) -> None:
        a, self._b, c, self._z0 = (parts[name] for name in ("A", "B", "C", "Z0"))
        self._flow, self._horizon = flow, horizon
        self._left, self._right, self._sketch = left @ self._b.T, right, sketch
        self._tolerance = _TOLERANCE_SHARE * min(rtol, 1e-6)
        self._players = np.hstack([self._b, parts.get("disturbance", self._b[:, :0])])
        self._rate = fastest_rate(a, self._players, c)
        self._frequency = fastest_rate((a - a.T) / 2, self._players, c)
        self._fitting: dict[tuple[int, int], bool] = {}
        self._cache = Cache()

    def at(self, t: float) -> Blend:
        level, index, position = 0, 0, t / self._horizon
        while not self._fits(level, index):
            half = int(position >= 0.5)
            level, index, position = level - 1, 2 * index + half, 2 * position - half
        weights = lagrange(_NODES, _DEGREE * position)
        return Blend(weights, self._nodes(level, index), (level, index))

    def _fits(self, level: int, index: int) -> bool:
        if (level, index) not in self._fitting:
            self._fitting[level, index] = self._test(level, index)
            # The factors of its parts are then of no more use, and would push panels out.
            for depth in range(_DEGREE_LOG2 + 1) if self._fitting[level, index] else ():
                for part in range(index << depth, (index + 1) << depth):
                    self._cache.forget(("factor", level - depth, part))
        return self._fitting[level, index]

    def _test(self, level: int, index: int) -> bool:
        z, width = self._factor(level, index), math.ldexp(self._horizon, level)
        rate = self._rate + np.linalg.norm(z.T @ self._players) ** 2
        if width * rate <= _RESOLVED and index * _RESOLVED >= _DEGREE:
            return True
        samples = self._nodes(level, index) @ self._sketch
        if z.any():
            size = np.linalg.norm(samples, axis=(0, 2)).min()
        else:  # The gain and its error both start from zero, so their slopes are compared.
            size = np.linalg.norm(_FIRST_SLOPE @ samples[:, 1:]) / _DEGREE
        parts = abs(self._left) @ np.linalg.norm(z, axis=1), z.T @ (self._right @ self._sketch)
        allowed = self._tolerance * size + _NOISE * math.prod(map(np.linalg.norm, parts))
        if not _ERROR_PER_DIFFERENCE * np.linalg.norm(_DIFFERENCE @ samples) <= allowed:
            return False
        # An oscillation whose period divides the distance of the nodes shows at a half, a quarter,
        # … of that distance. The gain oscillates at up to twice the frequency of the flow.
        depth = _DEGREE_LOG2
        while math.ldexp(width, -depth) * self._frequency > 1:
            depth += 1
            probe = self._gain(self._after(level - depth, index << depth)) @ self._sketch
            fitted = lagrange(_NODES, math.ldexp(_DEGREE, -depth)) @ samples
            if np.linalg.norm(probe - fitted) > allowed:
                return False
        return True

    def _nodes(self, level: int, index: int) -> Array:
        """ℓ × nodes × k."""
        if (kept := self._cache.get(("nodes", level, index))) is not None:
            return kept
        finer, parts = level - _DEGREE_LOG2, range(index * _DEGREE, (index + 1) * _DEGREE)
        factors = [*(self._factor(finer, part) for part in parts), self._after(finer, parts[-1])]
        nodes = np.stack([self._gain(z) for z in factors], axis=1)
        return self._cache.keep(("nodes", level, index), nodes)

    def _gain(self, z: Array) -> Array:
        gain = self._left @ z @ z.T @ self._right
        if not np.isfinite(gain).all():
            raise OverflowError("the solution grows beyond double precision")
        return np.asarray(gain)

    def _after(self, level: int, index: int) -> Array:
        return self._flow.advance(self._factor(level, index), math.ldexp(self._horizon, level))

    def _factor(self, level: int, index: int) -> Array:
        """Of Y at the start of a panel, as far as the gains on the panel need it."""
        if level == 0:
            return self._z0
        if (kept := self._cache.get(("factor", level, index))) is not None:
            return kept
        z, width = self._factor(level + 1, index // 2), math.ldexp(self._horizon, level)
        if index % 2:
            z = self._flow.advance(z, width)
        reached = self._flow.reached_within(width)
        if reached is not None and z.shape[1] > 1.5 * (reached.shape[1] + self._b.shape[1]):
            z = z @ np.linalg.qr(z.T @ np.hstack([self._b, reached]))[0]
        return self._cache.keep(("factor", level, index), z)
