"""What a result gives between its stored times: one class for each kind of equation."""

from __future__ import annotations

import functools
import warnings
from typing import Protocol

import h5py
import numpy as np

from ._arrays import Array, Tall
from ._difference import Difference
from ._flow import Flow
from ._gain_table import GainTable
from ._gains import Blend
from ._interpolation import interpolate
from ._varying import Varying

_SKETCH_ROWS = 16  # They give a norm to about a third.


class Dynamics(Protocol):
    """t is the time of the Riccati equation. It lies within the horizon, and is not stored."""

    def Y(self, t: float) -> Array:
        """k×k, like an entry of /Y."""

    def gain(self, t: float) -> Blend:
        """Of ℓ×k, like an entry of /gain/factor."""


def dynamics_of(
    file: h5py.File, gain_basis: Tall, rtol: float, period: float, form: str
) -> Dynamics:
    if "reduced/equation" not in file or not file["reduced/compression"].size:
        return Interpolated(file)
    if period:
        return Difference(file, period, form == "filter")
    if "gain/table" in file:
        return Varying(file, rtol)
    return Continuous(file, gain_basis, rtol)


class Continuous:
    """The exact flow of the projected equation."""

    def __init__(self, file: h5py.File, gain_basis: Tall, rtol: float) -> None:
        a, b, c, z0 = (file["reduced/equation"][name][()] for name in ("A", "B", "C", "Z0"))
        self._flow = Flow(a, b, c, z0, float(file["t"][-1]))
        self._compression: Array = file["reduced/compression"][()]
        self._scaling: Array = file["weights/input_scaling"][()]
        self._gain_basis, self._rtol = gain_basis, rtol

    def Y(self, t: float) -> Array:
        z = self._compression.T @ self._flow.factor(t)
        return np.asarray(z @ z.T)

    def gain(self, t: float) -> Blend:
        return self._table.at(t)

    @functools.cached_property
    def _table(self) -> GainTable:
        # The basis is not orthonormal, and the tolerance is meant in the user's coordinates.
        probes = np.random.default_rng(0).uniform(-1, 1, (self._gain_basis.rows, _SKETCH_ROWS))
        sketch = self._gain_basis.transposed_times(probes)[: self._compression.shape[1]]
        return GainTable(self._flow, self._scaling, self._compression, sketch, self._rtol)


class Interpolated:
    """For the solvers that store no reduced equation, and for an X that is zero throughout."""

    def __init__(self, file: h5py.File) -> None:
        self._times, self._values, self._gains = file["t"][()], file["Y"], file["gain/factor"][()]
        self._exact = "reduced/equation" in file

    def Y(self, t: float) -> Array:
        self._warn()
        return interpolate(self._times, self._values, t)

    def gain(self, t: float) -> Blend:
        self._warn()
        return Blend.of(interpolate(self._times, self._gains, t))

    def _warn(self) -> None:
        if not self._exact:
            warnings.warn(
                "this solver stores no reduced equation, so values between its stored times are "
                "interpolated and its error estimates do not cover them; store the times you need",
                stacklevel=5,
            )
