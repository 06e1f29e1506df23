"""What a result gives between its stored times.

The small equation is solved by the library's own code, in the module `_reduced`. A package without
that has the same methods in `_flow` and `_varying`.
"""

from __future__ import annotations

import functools
import math
import warnings

import numpy as np

from . import _flow
from ._arrays import Array, Datasets, Tall
from ._errors import InputError
from ._gain_law import Blend, Piecewise, lagrange
from ._gain_table import GainTable
from ._varying import TERM_PARTS, Varying

try:
    from . import _reduced

    COMPILED = True
except ImportError:
    COMPILED = False

_SKETCH_ROWS = 16  # They give a norm to about a third.
_OPTIONAL = ("graded_about", "disturbance")
_STRETCH = 64  # A control loop asks for one step after the other, and in falling order.


class Evaluation:
    """t is the time of the Riccati equation. It lies within the horizon, and is not stored."""

    def __init__(
        self, data: Datasets, gain_basis: Tall, kind: str, period: float, filters: bool, rtol: float
    ) -> None:
        self._data, self._gain_basis, self._rtol = data, gain_basis, rtol
        self._kind, self._period, self._filters = kind, period, filters
        self._horizon = float(data["t"][-1])
        self._compression: Array = data["reduced/compression"][()]
        self._scaling: Array = data["weights/input_scaling"][()]
        self._stretch = functools.lru_cache(maxsize=128)(self._gains_of_stretch)
        names = ["A", "B", "C", "Z0", "direct"]
        names += [f"{name}_terms/{part}" for name in names for part in TERM_PARTS]
        paths = {name: f"reduced/equation/{name}" for name in [*names, *_OPTIONAL]}
        self._parts = {name: data[path][()] for name, path in paths.items() if path in data}
        size = len(self._compression)
        self._parts.setdefault("direct", np.zeros((0, size)))
        self._parts["Z0"] = self._parts["Z0"].reshape(size, -1)

    def Y(self, t: float) -> Array:
        """k×k, like an entry of /Y. It is the factor that is compressed: the rounding errors of a
        whole Y would be mixed into its small entries, which may make the gain."""
        return self._equation.Y(t, self._compression)

    def gain(self, t: float) -> Blend:
        """Of ℓ×k, like an entry of /gain/factor."""
        if not self._period or "gain/table/ends" in self._data:
            return self._table.at(t)
        stretch, index = divmod(round(t / self._period), _STRETCH)
        return Blend.of(self._stretch(stretch)[index])

    def cost_gradient(self, last: Array, z: Array) -> Array:
        """k×ℓ: the derivative of zᵀY z by VᵀB, for the `last` Y."""
        if not COMPILED:
            raise InputError("cost_gradient needs pdre's compiled module; see docs/install.md")
        p, data = self._compression, self._data
        parts = self._parts | {"direct": data["weights/coupling"][()].T @ data["reduced/C"][()]}
        of_b = _reduced.input_sensitivity(parts, self._horizon, p @ last @ p.T, p @ z[:, None])
        return np.asarray(p.T @ of_b @ self._scaling.T)

    @functools.cached_property
    def _equation(self) -> _reduced.Evaluator | _flow.Flow | _flow.Difference | Varying:
        if COMPILED:
            # The errors of steps that adapt may add up, and the solve has shown how many it takes.
            ends = np.array(self._data.get("gain/table/ends", ()), float)
            return _reduced.Evaluator(self._parts | {"ends": ends}, self._kind == "discrete",
                                      self._period, self._filters,
                                      self._rtol / max(len(ends) - 1, 10))
        if self._period and "gain/table/ends" in self._data:
            raise InputError("X at this time needs the compiled module; store the times you need")
        if self._period:
            return _flow.Difference(self._data, self._parts["Z0"], self._period, self._filters,
                                    self._kind == "discrete")
        if self._kind == "varying":
            return Varying(self._data, self._parts, self._rtol)
        return _flow.Flow(self._parts, self._horizon)

    @functools.cached_property
    def _table(self) -> Piecewise | GainTable:
        if "gain/table/ends" in self._data:  # Only the solver's own steps can give it.
            values = self._data["gain/table/values"][()]
            nodes = values.reshape(*values.shape[:2], -1, len(self._scaling)) @ self._scaling.T
            return Piecewise(self._data["gain/table/ends"][()], nodes.transpose(0, 3, 1, 2))
        # The basis is not orthonormal, and the tolerance is meant in the user's coordinates.
        probes = np.random.default_rng(0).uniform(-1, 1, (self._gain_basis.rows, _SKETCH_ROWS))
        sketch = self._gain_basis.transposed_times(probes)[: self._compression.shape[1]]
        parts, horizon = self._parts, self._horizon
        return GainTable(
            _reduced.Flow(parts, horizon) if COMPILED else _flow.Flow(parts, horizon),
            parts, horizon, self._scaling, self._compression, sketch, self._rtol,
        )

    def _gains_of_stretch(self, stretch: int) -> Array:
        assert not isinstance(self._equation, (_flow.Flow, Varying))
        first, last = stretch * _STRETCH, round(self._horizon / self._period)
        times = [count * self._period for count in range(first, min(first + _STRETCH, last + 1))]
        return np.asarray(self._scaling @ self._equation.gains(times) @ self._compression)


class Interpolation:
    """For the solvers that store no reduced equation, and for an X that is zero throughout."""

    def __init__(self, data: Datasets) -> None:
        self._data = data

    def Y(self, t: float) -> Array:
        return self._cubic("Y", t)

    def gain(self, t: float) -> Blend:
        return Blend.of(self._cubic("gain/factor", t))

    def _cubic(self, name: str, t: float) -> Array:
        """Through the smoothest four neighbours, so that a layer spoils only its own interval."""
        if "reduced/compression" not in self._data:
            warnings.warn(
                "this solver stores no reduced equation, so values between its stored times are "
                "interpolated and its error estimates do not cover them; store the times you need",
                stacklevel=5,
            )
        times, samples = self._data["t"][()], self._data[name]
        last = int(np.searchsorted(times, t))
        first, nodes = last - 1, ((times - t) / (times[last] - times[last - 1])).tolist()

        def difference(span: slice) -> float:
            weights = [1 / math.prod(a - b for b in nodes[span] if b != a) for a in nodes[span]]
            return float(np.linalg.norm(np.tensordot(weights, samples[span], axes=1)))

        while last - first < min(3, len(times) - 1):
            left = last == len(times) - 1 or (
                first > 0
                and difference(slice(first - 1, last + 1)) < difference(slice(first, last + 2))
            )
            first, last = (first - 1, last) if left else (first, last + 1)
        span = slice(first, last + 1)
        return np.asarray(np.tensordot(lagrange(nodes[span], 0), samples[span], axes=1))
