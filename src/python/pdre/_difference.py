"""The steps of a discrete or sampled result that it has not stored."""

from __future__ import annotations

import functools

import h5py
import numpy as np

from ._arrays import Array
from ._flow import Powers, Step, compress
from ._gains import Blend

_STRETCH = 32  # A control loop asks for one step after the other, and in falling order.


class Difference:
    """Powers of the step in /reduced/step."""

    def __init__(self, file: h5py.File, period: float, filters: bool) -> None:
        parts = {name: values[()] for name, values in file["reduced/step"].items()}
        inputs = parts["L"]
        self._step = Step(parts["unit"], parts["offset"], inputs, compress(parts["Z"]), inputs)
        self._powers = Powers({0: self._step}, float(file["t"][-1]) / period)
        self._z0 = compress(file["reduced/equation/Z0"][()])
        self._compression: Array = file["reduced/compression"][()]
        self._direct: Array = parts["direct"]
        scaling = file["weights/input_scaling"][()]
        self._scaling = np.linalg.solve(parts["input_root"].T, scaling.T).T
        self._period, self._lead = period, 0 if filters else 1
        self._stretch = functools.lru_cache(maxsize=256)(self._gains_of_stretch)

    def Y(self, t: float) -> Array:
        z = self._compression.T @ self._powers.advance(self._z0, round(t / self._period))
        return np.asarray(z @ z.T)

    def gain(self, t: float) -> Blend:
        stretch, index = divmod(round(t / self._period) - self._lead, _STRETCH)
        return Blend.of(self._stretch(stretch)[index])

    def _gains_of_stretch(self, stretch: int) -> list[Array]:
        z, gains = self._powers.advance(self._z0, stretch * _STRETCH), []
        for _ in range(_STRETCH):
            gain = self._step.feedback(z).T + self._direct
            gains.append(self._scaling @ gain @ self._compression)
            z = self._step.apply(z)
        return gains
