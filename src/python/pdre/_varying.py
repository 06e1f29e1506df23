"""Y of an equation whose coefficients vary, for a package without the compiled module."""

from __future__ import annotations

import functools
import itertools
import math
import warnings

import numpy as np
import scipy.linalg
import scipy.special

from ._arrays import Array, Datasets
from ._flow import fastest_rate
from ._gain_law import Piecewise

TERM_PARTS = "terms", "ends", "values"
_EPSILON = float(np.finfo(np.float64).eps)
_STAGES = 5
_MOST_HALVINGS = 5
_ROUNDINGS = 10  # Of the largest eigenvalue of a stored Y, in each of the others.
_GRADING = 3.0  # The ratio of neighbouring steps in a boundary layer, before they are halved.


class Varying:
    """Y is the least cost of a control problem that runs back from its time. Each step solves that
    problem with the state collocated at the Radau points, which is of order 9 and needs no
    iteration. Y stays a factor, so it is semidefinite and may fall by any number of decades."""

    def __init__(self, data: Datasets, parts: dict[str, Array], rtol: float) -> None:
        self._data, self._z0, self._rtol = data, parts["Z0"], min(rtol, 1e-4)
        self._base = {name: parts[name] for name in ("A", "B", "C", "direct")}
        self._base["A"] = parts["A"] + _feedback(parts)
        self._terms = {}
        for name in self._base:
            if f"{name}_terms/terms" in parts:
                terms, ends, values = (parts[f"{name}_terms/{part}"] for part in TERM_PARTS)
                self._terms[name] = Piecewise(ends, values), np.hsplit(terms, values.shape[2])

    def Y(self, t: float, compression: Array) -> Array:
        """By steps from a stored time before."""
        times = self._data["t"][()]
        index = int(np.searchsorted(times, t)) - 1
        while True:
            steps, z = self._steps(times[index], t), self._z0
            if index:
                values, vectors = np.linalg.eigh(self._data["Y"][index])
                values -= _ROUNDINGS * _EPSILON * values[-1]
                z = compression @ vectors * np.sqrt(np.maximum(values, 0))
            y = self._march(z, steps)
            # The rounding errors of a stored Y outlast its fall, and grow with a faint mode. Those
            # of Z0 do neither. More of them may change nothing, so z has had them taken off.
            noise = math.sqrt(2 * _ROUNDINGS * _EPSILON) * np.linalg.norm(z)
            noisy = np.c_[z, noise * np.eye(len(z))]
            if not index or _change(self._march(noisy, steps), y) <= self._rtol / 10:
                break
            index //= 2
        for _ in range(_MOST_HALVINGS):
            steps = np.unique(np.r_[steps, (steps[1:] + steps[:-1]) / 2])
            coarse, y = y, self._march(z, steps)
            if (change := _change(coarse, y)) <= self._rtol:
                break
        else:
            warnings.warn(f"X is accurate only to {change:.0e} there; store the times you need")
        return np.asarray(compression.T @ y @ compression)

    def _steps(self, start: float, end: float) -> Array:
        """The solver's, and more for the state's fast modes where it sets out and past a jump."""
        jumps = {
            t
            for f, _ in self._terms.values()
            for t, size in zip(f.ends[1:], abs(f.nodes[1:, 0] - f.nodes[:-1, -1]).max(axis=1))
            if size > 1e-6 and start < t < end
        }
        stops = [start, end, *self._data["gain/table/ends"][()]]
        for before, after in itertools.pairwise([start, *sorted(jumps), end]):
            scales = max(fastest_rate(*self._at(after)) * (after - before), 1)
            count = math.ceil(math.log(scales, _GRADING))
            stops += [after - (after - before) / _GRADING**j for j in range(1, count + 1)]
        return np.asarray(np.unique(np.clip(stops, start, end)))

    def _march(self, z: Array, times: Array) -> Array:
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
        now = dict(self._base)
        for name, (coefficients, terms) in self._terms.items():
            now[name] = now[name] + np.tensordot(coefficients.at(t).value(), terms, axes=1)
        return now["A"] - _feedback(now), now["B"], now["C"]


def _feedback(matrices: dict[str, Array]) -> Array | float:
    return matrices["B"] @ matrices["direct"] if len(matrices["direct"]) else 0.0


def _change(other: Array, y: Array) -> float:
    return float(np.linalg.norm(other - y) / (np.linalg.norm(y) or 1))


@functools.cache
def _radau_rule() -> tuple[Array, Array, Array]:
    """The points in (0, 1], their weights, and the slopes there of a polynomial that is 0 at 0."""
    points = np.r_[(scipy.special.roots_jacobi(_STAGES - 1, 1, 0)[0] + 1) / 2, 1]
    powers = np.arange(1, _STAGES + 1)
    values = points[:, None] ** powers
    slopes = np.linalg.solve(values.T, (powers * values / points[:, None]).T).T
    return points, np.linalg.inv(slopes)[-1], slopes
