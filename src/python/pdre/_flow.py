"""The exact solution of the small equation Y' = AᵀY + YA − Y B Bᵀ Y + CᵀC, Y(0) = Z0 Z0ᵀ.

Over a step, Y goes to Q + FᵀY (I + GY)⁻¹ F. F, G and Q come from a power series for a short step,
and from doubling for longer ones. Y, G and Q are kept as factors, so they stay semidefinite and a
huge Y(0) costs no digits.

Y B after a step depends on Y only through Y G and Y F B, and so on its product with the states that
the inputs reach during the step. Those are few for a short step, which makes gains cheaper than Y.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from ._arrays import Array

_EPSILON = float(np.finfo(np.float64).eps)
# F and G grow without bound along an unstable mode that C does not see. Once a step lets a mode
# grow by this much, it is repeated rather than doubled.
_GROWTH_LIMIT = 30.0
# What rounding may do in one step of a cascade that amplifies, relative to the diagonal of Y.
_LARGEST_NOISE = 1e-9
# Over a step this short beside the fastest rate, so many terms of Taylor's and Legendre's series
# give the trajectories to rounding.
_SHORT, _TAYLOR_TERMS, _LEGENDRE_TERMS = 0.3, 12, 8


@dataclass(frozen=True)
class Step:
    """F is diag(unit) + offset, where unit is 1 for the states that have hardly moved: a rate far
    below the fastest would vanish in F itself, and a decayed state in F − I."""

    unit: Array
    offset: Array
    g: Array  # G = g gᵀ
    q: Array  # Q = q qᵀ
    b: Array

    def times(self, x: Array) -> Array:
        return np.asarray(self.unit[:, None] * x + self.offset @ x)

    def transposed_times(self, x: Array) -> Array:
        return np.asarray(self.unit[:, None] * x + self.offset.T @ x)

    def apply(self, z: Array) -> Array:
        carried = _divided(self.transposed_times(z), _root_of_identity_plus(self.g.T @ z))
        return compress(np.hstack([self.q, carried]))

    def gain_after(self, z: Array) -> Array:
        """Y B after the step."""
        of_outputs, moved = self._images_of_b
        weights = lapack.dpotrs(_root_of_identity_plus(self.g.T @ z), z.T @ moved)[0]
        return np.asarray(of_outputs + self.transposed_times(z @ weights))

    def feedback(self, z: Array) -> Array:
        """The transposed gain for a step that is one of a discrete model, with the inputs g."""
        stacked = np.vstack([z.T @ self.g, np.eye(self.g.shape[1])])
        q = scipy.linalg.qr(stacked, mode="economic", pivoting=True, check_finite=False)[0]
        return self.transposed_times(z @ (q[: z.shape[1]] @ q[z.shape[1]:].T))

    def apply_for_gains(self, z: Array) -> Array:
        """Like `narrowed(apply(z))`. It needs of z what a step twice as long does."""
        root = _root_of_identity_plus(self.g.T @ z)
        of_outputs, moved = self._images_of_reach
        kept = _range(np.vstack([of_outputs, lapack.dtrtrs(root, z.T @ moved, trans=1)[0]]))
        carried = z @ lapack.dtrtrs(root, kept[len(of_outputs):])[0]
        return np.asarray(self.q @ kept[: len(of_outputs)] + self.transposed_times(carried))

    def narrowed(self, z: Array) -> Array:
        """Fewer columns that give the same gains during this step."""
        return z @ _range(z.T @ self._reach) if z.shape[1] > 1.5 * self._reach.shape[1] else z

    @functools.cached_property
    def _reach(self) -> Array:
        return np.hstack([self.b, self.g])

    @functools.cached_property
    def _images_of_b(self) -> tuple[Array, Array]:
        return self.q @ (self.q.T @ self.b), self.times(self.b)

    @functools.cached_property
    def _images_of_reach(self) -> tuple[Array, Array]:
        return self.q.T @ self._reach, self.times(self._reach)

    def doubled(self) -> Step:
        coupling = self.q.T @ self.g
        root = _root_of_identity_plus(coupling)
        reach, seen = _divided(self.times(self.g), root), self.transposed_times(self.q)
        offset = self.times(self.offset) + self.offset * self.unit
        offset -= reach @ (seen @ _divided(coupling, root)).T
        unit = np.where(np.diag(offset) < -0.5, 0.0, self.unit)
        offset[np.diag_indices_from(offset)] += self.unit - unit
        g = compress(np.hstack([self.g, reach]))
        q = compress(np.hstack([self.q, _divided(seen, _root_of_identity_plus(coupling.T))]))
        return Step(unit, offset, g, q, self.b)

    def grows(self) -> bool:
        # The norm is cheap, but alone it would take bad scaling for instability.
        if np.linalg.norm(self.offset, 1) + 1 <= _GROWTH_LIMIT:
            return False
        x, growths = np.random.default_rng(0).standard_normal((len(self.unit), 1)), []
        for _ in range(40):
            x = self.times(x)
            growths.append(float(np.linalg.norm(x)))
            if growths[-1] == 0:
                return False
            x /= growths[-1]
        return bool(np.log(growths[20:]).mean() > math.log(_GROWTH_LIMIT))


class Powers:
    """Repetitions of one step, by doubling. The step of level j is 2ʲ times that of level 0.

    None is longer than an eighth of the horizon, which is `span` steps of level 0. The solver has
    checked those, and a longer one may lose its digits to a transient of a non-normal model.
    """

    def __init__(self, steps: dict[int, Step], span: float, lowest_level: int = 0) -> None:
        self._steps, self._lowest_level = steps, lowest_level
        self._highest_level = np.floor(np.log2(span / 8))
        self._top, self._top_grows = lowest_level, False

    def advance(self, z: Array, count: int) -> Array:
        """The factor of Y so many steps of the lowest level after z zᵀ."""
        for bit in range(count.bit_length()):
            if count >> bit > 1 and not self._reaches(self._lowest_level + bit + 1):
                return _repeat(self._step(self._top), count >> bit, z)
            if count >> bit & 1:
                z = self._step(self._lowest_level + bit).apply(z)
        return z

    def _reaches(self, level: int) -> bool:
        while self._top < min(level, self._highest_level) and not self._top_grows:
            self._steps[self._top + 1] = step = self._step(self._top).doubled()
            self._top, self._top_grows = self._top + 1, step.grows()
        return self._top >= level

    def _step(self, level: int) -> Step:
        return self._steps[level]


class Flow(Powers):
    """Evaluates Y(t) for any t ≥ 0. The step of level j is `horizon`·2ʲ long, and is kept.

    Attributes:
        rate, frequency: bounds on the eigenvalues of the Hamiltonian, and on their imaginary parts.
    """

    def __init__(self, a: Array, b: Array, c: Array, z0: Array, horizon: float = math.inf) -> None:
        self.b, self.horizon = b, horizon if horizon < math.inf else 1.0
        self.z0 = z0 if z0.size else np.zeros((len(a), 1))
        self._a, self._ct = a, compress(c.T)
        feedback = float(np.linalg.norm(b) * np.linalg.norm(c))
        self.rate = math.sqrt(np.linalg.norm(a, 1)) * math.sqrt(np.linalg.norm(a.T, 1)) + feedback
        self.frequency = float(np.linalg.norm(a - a.T, 1)) / 2 + feedback
        halvings = math.ceil(math.log2(max(1.0, self.horizon * self.rate / _SHORT)))
        super().__init__({}, horizon / self.horizon, -halvings)

    def factor(self, t: float) -> Array:
        """Z with Y(t) = Z Zᵀ. Raises OverflowError if that exceeds double precision."""
        units, rest = divmod(t, math.ldexp(self.horizon, self._lowest_level))
        return self.advance(self._short_step(rest).apply(self.z0) if rest else self.z0, int(units))

    def gain_after(self, z: Array, level: int) -> Array:
        """Y B, one step of this level after Y = z zᵀ."""
        if self._reaches(level):
            return self._step(level).gain_after(z)
        z = self.second_half(z, level)
        return np.asarray(z @ (z.T @ self.b))

    def first_half(self, z: Array, level: int) -> Array:
        """From a factor that gives the gains over two steps of this level, one for the first."""
        return self._step(level).narrowed(z) if self._reaches(level) else z

    def second_half(self, z: Array, level: int) -> Array:
        """The same for the second."""
        if self._reaches(level):
            return self._step(level).apply_for_gains(z)
        return _repeat(self._step(self._top), 1 << (level - self._top), z)

    def _step(self, level: int) -> Step:
        if level not in self._steps:
            self._steps[level] = self._short_step(math.ldexp(self.horizon, level))
        return self._steps[level]

    def _short_step(self, length: float) -> Step:
        """The step is an optimal control problem. Its inputs and outputs are expanded in Legendre
        polynomials; g maps the inputs to the last state, and qᵀ the first state to the outputs."""
        a = length * self._a
        reached = [math.sqrt(length) * compress(self.b)]
        seen = [math.sqrt(length) * self._ct]
        for _ in range(_TAYLOR_TERMS):
            reached.append(a @ reached[-1])
            seen.append(a.T @ seen[-1])
        powers, m = _integration_powers(), len(a)
        g = np.einsum("tp,tij->ipj", powers[:-1, 0, :], reached).reshape(m, -1)
        q = np.einsum("tp,tij->ipj", powers[:-1, :, 0], seen).reshape(m, -1)
        coupling = np.einsum("tpr,tij->pirj", powers[1:], seen[0].T @ np.array(reached))
        coupling = coupling.reshape(q.shape[1], g.shape[1])
        left, values, right = np.linalg.svd(coupling, full_matrices=False)
        g_coupled, q_coupled = g @ right.T, q @ left
        offset = _exponential_minus_identity(a, length * self.rate)
        offset -= g_coupled * (values / (1 + values**2)) @ q_coupled.T
        shrink = 1 / np.hypot(1, values) - 1
        g, q = g + g_coupled * shrink @ right, q + q_coupled * shrink @ left.T
        return Step(np.ones(m), offset, compress(g), compress(q), self.b)


@functools.cache
def _integration_powers() -> Array:
    """The powers of ∫₀ˢ in the orthonormal Legendre basis of [0, 1]."""
    beside = 0.5 / np.sqrt(4.0 * np.arange(1, _LEGENDRE_TERMS) ** 2 - 1)
    integration = np.diag(beside, -1) - np.diag(beside, 1)
    integration[0, 0] = 0.5
    return np.array([np.linalg.matrix_power(integration, j) for j in range(_TAYLOR_TERMS + 2)])


def _exponential_minus_identity(a: Array, norm: float) -> Array:
    """Taylor's sum, three terms at a time. scipy.linalg.expm loses digits in some releases."""
    terms = 3
    while norm**terms > _EPSILON * math.factorial(terms + 1):
        terms += 3
    square = a @ a
    cube = a @ square

    def group(j: int) -> Array:
        return np.asarray((a + (square + cube / (j + 3)) / (j + 2)) / math.factorial(j + 1))

    total = group(terms - 3)
    for j in range(terms - 6, -1, -3):
        total = group(j) + cube @ total
    return total


def _repeat(step: Step, count: int, z: Array) -> Array:
    y = halfway = z @ z.T
    for done in range(1, count + 1):
        with np.errstate(over="ignore", invalid="ignore"):
            z = step.apply(z)
            previous, y = y, z @ z.T
        if not np.isfinite(y).all():
            raise OverflowError("the solution grows beyond double precision")
        # Entry by entry, so that a tiny mode which is still growing is not taken to be at rest.
        size = np.sqrt(np.maximum(np.diag(y), np.finfo(float).tiny))
        change = (np.abs(y - previous) / size / size[:, None]).max()
        if change <= 16 * _EPSILON:
            break
        if done.bit_count() == 1:
            # Rounding errors do not add up from step to step, as the slowest drift does.
            drift, halfway = (np.abs(y - halfway) / size / size[:, None]).max(), y
            if done >= 64 and drift <= min(4 * change, _LARGEST_NOISE):
                break
    return z


def _root_of_identity_plus(p: Array) -> Array:
    """The upper triangular R with RᵀR = I + pᵀp. Squaring a large p would lose the I."""
    identity = np.eye(p.shape[1])
    if np.linalg.norm(p) <= 30:
        return np.asarray(lapack.dpotrf(identity + p.T @ p)[0])
    return np.asarray(np.linalg.qr(np.vstack([p, identity]), mode="r"))


def _divided(x: Array, triangle: Array) -> Array:
    return np.asarray(lapack.dtrtrs(triangle, x.T, trans=1)[0].T)


def _range(x: Array) -> Array:
    """Orthonormal columns whose span holds those of x."""
    if x.shape[1] >= len(x):
        return np.eye(len(x))
    return np.asarray(scipy.linalg.qr(x, mode="economic", check_finite=False)[0])


def compress(z: Array) -> Array:
    """The same z zᵀ with no more columns than its numerical rank, but one for LAPACK's sake."""
    scale = np.abs(z).max(axis=1, initial=0)
    if not scale.any():
        return np.zeros((len(z), 1))
    if not np.isfinite(scale).all():
        raise OverflowError("the solution grows beyond double precision")
    # Rows are compared on their own scales: a tiny one may belong to a mode that grows later.
    scale[scale == 0] = 1
    triangle, order = scipy.linalg.qr(z.T / scale, mode="r", pivoting=True, check_finite=False)
    rank = np.count_nonzero(np.abs(np.diag(triangle)) > 64 * _EPSILON)
    return np.asarray(scale[:, None] * triangle[:rank, np.argsort(order)].T)
