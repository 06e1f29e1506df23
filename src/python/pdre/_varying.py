"""A result with coefficients that vary, between its stored times."""

from __future__ import annotations

import bisect
import functools
import itertools
import math
import warnings

import h5py
import numpy as np
import scipy.linalg
import scipy.special

from ._arrays import Array
from ._gains import Blend

_EPSILON = float(np.finfo(np.float64).eps)
_STAGES = 5
_MOST_HALVINGS = 5
_GRADING = 3.0  # The ratio of neighbouring steps in a boundary layer, before they are halved.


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

    def jumps(self) -> list[float]:
        sizes = np.abs(self._values[1:, 0] - self._values[:-1, -1]).max(axis=1)
        return [end for end, size in zip(self.ends[1:], sizes) if size > 1e-6]


class Varying:
    """The gain from the solver's table, and Y by steps from a stored time before."""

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
        while True:
            steps = self._steps(times[index], t)
            z = self._equation.z0
            if index:
                z = _factor(compression @ self._file["Y"][index] @ compression.T)
            y = self._equation.march(z, steps)
            # The rounding errors of a stored Y outlast its fall, and grow with a faint mode. Those
            # of Z0 do neither.
            noisy = np.c_[z, math.sqrt(_EPSILON) * np.linalg.norm(z) * np.eye(len(z))]
            if not index or _change(self._equation.march(noisy, steps), y) <= self._rtol / 10:
                return np.asarray(compression.T @ self._refined(z, steps, y) @ compression)
            index //= 2

    @functools.cached_property
    def _equation(self) -> _Equation:
        return _Equation(self._file["reduced/equation"])

    def _steps(self, start: float, end: float) -> Array:
        """Those of the solver, which follow Y, and those that the state needs."""
        stops = [start, end, *self._table.ends, *self._equation.layers(start, end)]
        return np.asarray(np.unique(np.clip(stops, start, end)))

    def _refined(self, z: Array, steps: Array, y: Array) -> Array:
        """Halves the steps, which have given y, until that changes little."""
        for _ in range(_MOST_HALVINGS):
            steps = np.unique(np.r_[steps, (steps[1:] + steps[:-1]) / 2])
            coarse, y = y, self._equation.march(z, steps)
            if (change := _change(coarse, y)) <= self._rtol:
                return y
        warnings.warn(f"X is accurate only to {change:.0e} there; store the times you need")
        return y


class _Equation:
    """Y is the least cost of a control problem that runs back from its time. Each step solves that
    problem with the state collocated at the Radau points, which is of order 9 and needs no
    iteration. Y stays a factor, so it is semidefinite and may fall by any number of decades."""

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

    def layers(self, start: float, end: float) -> list[float]:
        """Times that follow the fast modes of the state, where it sets out and past each jump."""
        jumps = {t for f, _ in self._terms.values() for t in f.jumps() if start < t < end}
        times: list[float] = []
        for before, after in itertools.pairwise([start, *sorted(jumps), end]):
            a, b, c = self._at(after)
            rate = float(np.linalg.norm(a, 1) + np.linalg.norm(b) * np.linalg.norm(c))
            count = math.ceil(math.log(max(rate * (after - before), 1), _GRADING))
            times += [after - (after - before) / _GRADING**j for j in range(1, count + 1)]
        return times

    def march(self, z: Array, times: Array) -> Array:
        for start, end in itertools.pairwise(times):
            z = self._step(z, start, end)
        return np.asarray(z @ z.T)

    def _step(self, z: Array, start: float, end: float) -> Array:
        points, weights, slopes = _radau_rule()
        length, k = end - start, len(z)
        inside = np.maximum(end - points * length, np.nextafter(start, end))
        a, b, c = zip(*map(self._at, inside))
        roots = np.sqrt(length * weights)
        system = np.kron(slopes, np.eye(k)) - length * scipy.linalg.block_diag(*a)
        inputs = scipy.linalg.block_diag(*(length / root * one for root, one in zip(roots, b)))
        # The stages, for each first state and each weighted input.
        states = np.linalg.solve(system, np.c_[np.kron(slopes.sum(1)[:, None], np.eye(k)), inputs])
        outputs = scipy.linalg.block_diag(*(root * one for root, one in zip(roots, c))) @ states
        costs = np.r_[z.T @ states[-k:], outputs, np.eye(states.shape[1])[k:]]
        # What the best inputs leave of the cost. With the longest row first, pivoted QR errs in
        # each by its own rounding.
        costs = costs[np.argsort(-np.abs(costs).max(axis=1))]
        if inputs.size:
            q = scipy.linalg.qr(costs[:, k:], pivoting=True)[0]
            costs = q[:, inputs.shape[1]:].T @ costs[:, :k]
        triangle, order = scipy.linalg.qr(costs, mode="r", pivoting=True)
        return np.asarray(triangle[:k, np.argsort(order)].T)

    def _at(self, t: float) -> tuple[Array, Array, Array]:
        frozen = dict(self._base)
        for name, (coefficients, terms) in self._terms.items():
            frozen[name] = frozen[name] + np.tensordot(coefficients.at(t).value(), terms, axes=1)
        return frozen["A"] - self._feedback(frozen), frozen["B"], frozen["C"]

    @staticmethod
    def _feedback(matrices: dict[str, Array]) -> Array | float:
        return matrices["B"] @ matrices["direct"] if len(matrices["direct"]) else 0.0


def _change(other: Array, y: Array) -> float:
    return float(np.linalg.norm(other - y) / (np.linalg.norm(y) or 1))


def _factor(y: Array) -> Array:
    values, vectors = np.linalg.eigh(y)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0)))


@functools.cache
def _radau_rule() -> tuple[Array, Array, Array]:
    """The points in (0, 1], their weights, and the slopes there of a polynomial that is 0 at 0."""
    points = np.r_[(scipy.special.roots_jacobi(_STAGES - 1, 1, 0)[0] + 1) / 2, 1]
    powers = np.arange(1, _STAGES + 1)
    values = points[:, None] ** powers
    slopes = np.linalg.solve(values.T, (powers * values / points[:, None]).T).T
    return points, np.linalg.inv(slopes)[-1], slopes
