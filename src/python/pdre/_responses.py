"""Responses of small linear models, whose rates may lie many decades apart."""

from typing import Any

import numpy as np
import scipy.linalg

from ._arrays import Array
from ._lqg import _StateSpace

ComplexArray = np.ndarray[Any, np.dtype[np.complex128]]


class Transfer:
    """c (z − a)⁻¹b + d. Modes near the size of `rate` keep their digits beside any faster ones."""

    def __init__(self, system: _StateSpace, rate: float) -> None:
        a, b, c, self._d = system
        self._shift = rate * np.exp(1j)
        resolvent = np.linalg.inv(a - self._shift * np.eye(len(a)))
        self._t, q = scipy.linalg.schur(resolvent) if len(a) else (resolvent, resolvent)
        self._b, self._c = q.conj().T @ b, c @ q @ self._t

    @property
    def modes(self) -> ComplexArray:
        values = np.diag(self._t)
        return np.asarray(self._shift + 1 / values[values != 0])

    def __call__(self, points: ComplexArray) -> ComplexArray:
        """One matrix for each point."""
        inputs = self._b.shape[1]
        factors = np.repeat(points - self._shift, inputs)
        x = np.tile(self._b, len(points))
        with np.errstate(all="ignore"):
            for i in reversed(range(len(x))):
                x[i] -= factors * (self._t[i, i + 1:] @ x[i + 1:])
                x[i] /= factors * self._t[i, i] - 1
        values = (self._c @ x).reshape(len(self._c), len(points), inputs)
        return np.asarray(values.transpose(1, 0, 2) + self._d)


def largest_gains(values: ComplexArray) -> Array:
    return np.asarray(np.linalg.norm(np.nan_to_num(values), 2, axis=(1, 2)))


def sampled(system: _StateSpace, period: float) -> _StateSpace:
    """With a held input. Padé's approximation of degree (1, 2) damps what is too fast for it."""
    squarings, pole = 12, 2 + np.sqrt(2) * 1j
    states, inputs = system.b.shape
    slope = np.vstack([np.hstack([system.a, system.b]), np.zeros((inputs, states + inputs))])
    shifted = period / 2**squarings * slope - pole * np.eye(len(slope))
    step = 2 * ((6 + 2 * pole) / (2j * pole.imag) * np.linalg.inv(shifted)).real
    step = np.linalg.matrix_power(step, 2**squarings)
    return _StateSpace(step[:states, :states], step[:states, states:], system.c, system.d)


def closed_loop(plant: _StateSpace, controller: _StateSpace) -> tuple[Array, Array]:
    """The matrix of the state [x; z], and the u that it gives. The plant begins with u and y."""
    inputs, outputs = controller.d.shape
    b, c, d = plant.b[:, :inputs], plant.c[:outputs], plant.d[:outputs, :inputs]
    u = np.linalg.solve(
        np.eye(inputs) - controller.d @ d, np.hstack([controller.d @ c, controller.c])
    )
    y = np.hstack([c, np.zeros((outputs, len(controller.a)))]) + d @ u
    return scipy.linalg.block_diag(plant.a, controller.a) + np.vstack([b @ u, controller.b @ y]), u


def trajectory(step: Array, start: Array, count: int, drive: Array | float = 0.0) -> Array:
    """The rows x(0), …, x(count) of x(k+1) = step x(k) + drive."""
    states = [start]
    with np.errstate(all="ignore"):
        for _ in range(count):
            states.append(step @ states[-1] + drive)
    return np.array(states)


def frequency_grid(low: float, high: float, exponents: ComplexArray) -> Array:
    """Logarithmic, and closer across each resonance."""
    resonances = exponents[exponents.imag > 3 * abs(exponents.real)]
    widths = np.maximum(abs(resonances.real), 1e-6 * resonances.imag)
    offsets = np.sinh(np.linspace(-4, 4, 32))
    across = (resonances.imag[:, None] + widths[:, None] * offsets).ravel()
    return np.union1d(np.geomspace(low, high, 500), across[(low < across) & (across < high)])
