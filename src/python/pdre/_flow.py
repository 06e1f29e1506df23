"""The exact solution of the small equation Y' = AᵀY + YA − Y B Bᵀ Y + CᵀC, Y(0) = Z0 Z0ᵀ.

Over a step, Y goes to Q + FᵀY (I + GY)⁻¹ F. F, G and Q come from the exponential of the
Hamiltonian for a tiny step, and from doubling for longer ones. Y, G and Q are kept as factors, so
they stay semidefinite and a huge Y(0) costs no digits.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ._arrays import Array

_EPSILON = float(np.finfo(np.float64).eps)
# F and G grow without bound along an unstable mode that C does not see. Once a step lets a mode
# grow by this much, it is repeated rather than doubled.
_GROWTH_LIMIT = 30.0
_TAYLOR_TERMS = 16  # Enough for a norm of 1/2.


@dataclass(frozen=True)
class _Step:
    """F is diag(unit) + offset, where unit is 1 for the states that have hardly moved: a rate far
    below the fastest would vanish in F itself, and a decayed state in F − I."""

    unit: Array
    offset: Array
    g: Array  # G = g gᵀ
    q: Array  # Q = q qᵀ

    def times(self, x: Array) -> Array:
        return np.asarray(self.unit[:, None] * x + self.offset @ x)

    def transposed_times(self, x: Array) -> Array:
        return np.asarray(self.unit[:, None] * x + self.offset.T @ x)

    def apply(self, z: Array) -> Array:
        return _compress(np.hstack([self.q, self.transposed_times(z) @ _damping(self.g.T @ z)]))

    def doubled(self) -> _Step:
        coupling = self.q.T @ self.g
        damping = _damping(coupling)
        reach = self.times(self.g) @ damping
        offset = self.times(self.offset) + self.offset * self.unit
        offset -= reach @ (self.transposed_times(self.q) @ coupling @ damping).T
        unit = np.where(np.diag(offset) < -0.5, 0.0, self.unit)
        offset += np.diag(self.unit - unit)
        return _Step(unit, offset, _compress(np.hstack([self.g, reach])), self.apply(self.q))

    def grows(self) -> bool:
        # The norm is cheap, but alone it would take bad scaling for instability.
        f = np.diag(self.unit) + self.offset
        return bool(
            np.linalg.norm(f, 1) > _GROWTH_LIMIT
            and np.abs(np.linalg.eigvals(f)).max() > _GROWTH_LIMIT
        )


class Flow:
    """Evaluates Y(t) for any t ≥ 0. The doubled steps are kept for later calls."""

    def __init__(self, a: Array, b: Array, c: Array, z0: Array) -> None:
        size_b, size_c = float(np.linalg.norm(b)), float(np.linalg.norm(c))
        rate = max(float(np.linalg.norm(a, 1)), size_b * size_c) or 1.0
        # Y = scale² Ỹ, which gives both off-diagonal blocks of the Hamiltonian a modest norm.
        if size_b and size_c:
            self._scale = math.sqrt(size_c / size_b)
        elif size_b:
            self._scale = math.sqrt(rate) / size_b
        else:
            self._scale = size_c / math.sqrt(rate) or 1.0
        b, c = b * self._scale, c / self._scale
        self._hamiltonian = np.block([[-a, b @ b.T], [c.T @ c, a.T]])
        self._z0 = z0 / self._scale
        self._unit = 0.5 / (float(np.linalg.norm(self._hamiltonian, 1)) or 1.0)
        self._ladder = [self._tiny_step(self._unit)]  # Entry j spans 2ʲ units.
        self._ladder_complete = False

    def factor(self, t: float) -> Array:
        """Z with Y(t) = Z Zᵀ. Raises OverflowError if that exceeds double precision."""
        units, rest = divmod(t, self._unit)
        count = int(units)
        self._extend_ladder(count.bit_length())
        z = self._tiny_step(rest).apply(self._z0)
        for level, step in enumerate(self._ladder[:-1]):
            if count >> level & 1:
                z = step.apply(z)
        return self._scale * _repeat(self._ladder[-1], count >> (len(self._ladder) - 1), z)

    def _extend_ladder(self, levels: int) -> None:
        while len(self._ladder) < levels and not self._ladder_complete:
            self._ladder.append(self._ladder[-1].doubled())
            self._ladder_complete = self._ladder[-1].grows()

    def _tiny_step(self, length: float) -> _Step:
        # A Taylor sum, because scipy.linalg.expm loses half the digits in some releases.
        scaled = length * self._hamiltonian
        series = identity = np.eye(len(scaled))
        for term in range(_TAYLOR_TERMS, 1, -1):
            series = identity + scaled @ series / term
        change = scaled @ series  # The exponential less the identity.
        m = len(scaled) // 2
        f = np.linalg.inv(identity[:m, :m] + change[:m, :m])
        g, q = _root(f @ change[:m, m:]), _root(change[m:, :m] @ f)
        return _Step(np.ones(m), -f @ change[:m, :m], g, q)


def _repeat(step: _Step, count: int, z: Array) -> Array:
    y = z @ z.T
    for _ in range(count):
        with np.errstate(over="ignore", invalid="ignore"):
            z = step.apply(z)
            previous, y = y, z @ z.T
        if not np.isfinite(y).all():
            raise OverflowError("the solution grows beyond double precision")
        # Entry by entry, so that a tiny mode which is still growing is not taken to be at rest.
        size = np.sqrt(np.diag(y))
        if (np.abs(y - previous) <= 16 * _EPSILON * np.outer(size, size)).all():
            break
    return z


def _damping(p: Array) -> Array:
    """D with D Dᵀ = (I + pᵀp)⁻¹, found without squaring p."""
    identity = np.eye(p.shape[1])
    if p.size == 0:
        return identity
    triangle = np.linalg.qr(np.vstack([p, identity]), mode="r")
    return np.asarray(scipy.linalg.solve_triangular(triangle, identity))


def _root(symmetric: Array) -> Array:
    """A factor by pivoted Cholesky, which puts no rounding noise into rows that are zero."""
    if not symmetric.any():
        return np.zeros((len(symmetric), 0))
    floor = _EPSILON**2 * np.diag(symmetric).max()
    scale = np.sqrt(np.maximum(np.diag(symmetric), floor))
    unit_diagonal = (symmetric + symmetric.T) / 2 / np.outer(scale, scale)
    lower, order, rank, _ = scipy.linalg.lapack.dpstrf(unit_diagonal, lower=True)
    return np.asarray(scale[:, None] * np.tril(lower)[np.argsort(order), :rank])


def _compress(z: Array) -> Array:
    """The same z zᵀ with no more columns than its numerical rank."""
    scale = np.abs(z).max(axis=1, initial=0)
    if not scale.any():
        return z[:, :0]
    # Rows are compared on their own scales: a tiny one may belong to a mode that grows later.
    scale[scale == 0] = 1
    triangle, order = scipy.linalg.qr(z.T / scale, mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(np.diag(triangle)) > 64 * _EPSILON)
    return np.asarray(scale[:, None] * triangle[:rank, np.argsort(order)].T)
