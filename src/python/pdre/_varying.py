"""A result with coefficients that vary, between its stored times."""

from __future__ import annotations

import bisect
import itertools
import math
import warnings

import h5py
import numpy as np

from ._arrays import Array
from ._flow import Flow
from ._gains import Blend

_MOST_STEPS = 512


class Piecewise:
    """The polynomials of a group with `ends` and `values`."""

    def __init__(self, group: h5py.Group) -> None:
        self.ends: list[float] = group["ends"][()].tolist()
        self._values: Array = group["values"][()]

    def at(self, t: float) -> Blend:
        piece = bisect.bisect_left(self.ends, t, 1, len(self.ends) - 1) - 1
        start, end = self.ends[piece: piece + 2]
        nodes = range(self._values.shape[1])
        x = nodes[-1] * (t - start) / (end - start)
        weights = [math.prod([(x - j) / (i - j) for j in nodes if j != i]) for i in nodes]
        return Blend(np.array(weights), self._values[piece], piece)


class Varying:
    """The gain from the solver's table, and Y by frozen flows from the stored time before."""

    def __init__(self, file: h5py.File, rtol: float) -> None:
        self._file, self._rtol = file, min(rtol, 1e-4)
        self._table = Piecewise(file["gain/table"])
        self._scaling: Array = file["weights/input_scaling"][()]

    def gain(self, t: float) -> Blend:
        blend = self._table.at(t)
        nodes = blend.nodes.reshape(len(blend.nodes), -1, len(self._scaling))
        return blend._replace(nodes=np.tensordot(self._scaling, nodes, axes=(1, 2)))

    def Y(self, t: float) -> Array:
        times, compression = self._file["t"][()], self._file["reduced/compression"][()]
        index = int(np.searchsorted(times, t)) - 1
        equation = _Equation(self._file["reduced/equation"])
        y = equation.z0 @ equation.z0.T
        if index > 0:
            y = compression @ self._file["Y"][index] @ compression.T
        stops = [times[index], *(c for c in equation.corners if times[index] < c < t), t]
        for start, end in itertools.pairwise(stops):
            y = self._extrapolated(equation, y, start, end)
        return np.asarray(compression.T @ y @ compression)

    def _extrapolated(self, equation: _Equation, y: Array, start: float, end: float) -> Array:
        """Richardson's extrapolation of the second-order steps."""
        values, vectors = np.linalg.eigh(y)
        kept = values > 1e-16 * values[-1]
        z = vectors[:, kept] * np.sqrt(values[kept])
        steps, coarse = 2, equation.march(z, start, end, 1)
        last = coarse
        while True:
            fine = equation.march(z, start, end, steps)
            best = fine + (fine - coarse) / 3
            change = np.linalg.norm(best - last) / (np.linalg.norm(best) or 1)
            if change <= self._rtol:
                return best
            if steps == _MOST_STEPS:
                warnings.warn(f"X is accurate only to {change:.0e} there; store the times you need")
                return best
            steps, coarse, last = 2 * steps, fine, best


class _Equation:
    _NAMES = "A", "B", "C", "direct"

    def __init__(self, group: h5py.Group) -> None:
        self.z0: Array = group["Z0"][()]
        self._base = {name: group[name][()] for name in self._NAMES}
        self._base["A"] += self._feedback(self._base)
        self._terms = {
            name: (Piecewise(terms), np.hsplit(terms["terms"][()], terms["values"].shape[2]))
            for name in self._NAMES
            if (terms := group.get(f"{name}_terms")) is not None and "terms" in terms
        }
        self.corners = sorted({end for f, _ in self._terms.values() for end in f.ends})

    def march(self, z: Array, start: float, end: float, steps: int) -> Array:
        """The steps shrink towards the end, since fast modes lag by half of the last one."""
        for before, after in itertools.pairwise(
            end - (end - start) * np.linspace(1, 0, steps + 1) ** 3
        ):
            frozen = dict(self._base)
            for name, (coefficients, terms) in self._terms.items():
                shares = coefficients.at((before + after) / 2).value()
                frozen[name] = frozen[name] + np.tensordot(shares, terms, axes=1)
            a = frozen["A"] - self._feedback(frozen)
            z = Flow(a, frozen["B"], frozen["C"], z, after - before).factor(after - before)
        return np.asarray(z @ z.T)

    @staticmethod
    def _feedback(matrices: dict[str, Array]) -> Array | float:
        return matrices["B"] @ matrices["direct"] if len(matrices["direct"]) else 0.0
