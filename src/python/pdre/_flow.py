"""The exact solution of the small equation Y' = AᵀY + YA − Y B Bᵀ Y + CᵀC, Y(0) = Z0 Z0ᵀ,
and of its difference equation, for a package without the compiled module.

Over a step, Y goes to Q + FᵀY (I + GY)⁻¹ F. F, G and Q come from the midpoint rule for a tiny
step, and from doubling for longer ones. Y, G and Q are kept as factors, so they stay semidefinite
and a huge Y(0) costs no digits.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from ._arrays import Array, Datasets

_EPSILON = float(np.finfo(np.float64).eps)
# F and G grow without bound along an unstable mode that C does not see. Once a step lets a mode
# grow by this much, it is repeated rather than doubled.
_GROWTH_LIMIT = 30.0
# What rounding may do in one step of a cascade that amplifies, relative to the diagonal of Y.
_LARGEST_NOISE = 1e-9
# The shortest step that is kept, times the fastest rate: an eighth of a short panel of gains.
_SHORT = 0.04
# The midpoint rule errs by the square of its share of a step, here 10⁻¹².
_MIDPOINT_HALVINGS = 20


@dataclass(frozen=True)
class Step:
    """F is diag(unit) + offset, where unit is 1 for the states that have hardly moved: a rate far
    below the fastest would vanish in F itself, and a decayed state in F − I."""

    unit: Array
    offset: Array
    g: Array  # G = g gᵀ, less w wᵀ in a game
    q: Array  # Q = q qᵀ
    w: Array | None = None

    def times(self, x: Array) -> Array:
        return np.asarray(self.unit[:, None] * x + self.offset @ x)

    def transposed_times(self, x: Array) -> Array:
        return np.asarray(self.unit[:, None] * x + self.offset.T @ x)

    def apply(self, z: Array) -> Array:
        if not z.size:
            return self.q
        carried = _divided(self.transposed_times(z), _root_of_identity_plus(self.g.T @ z))
        if self.w is not None:
            seen = _divided(self.w.T @ z, _root_of_identity_plus(self.g.T @ z))
            carried = _divided(carried, _root_of_identity_minus(seen))
        return compress(np.hstack([self.q, carried]))

    def update(self, z: Array) -> Array:
        """Y g (I + gᵀY g)⁻¹ for Y = z zᵀ. Fᵀ makes it the transposed gain of a discrete model."""
        stacked = np.vstack([z.T @ self.g, np.eye(self.g.shape[1])])
        q = scipy.linalg.qr(stacked, mode="economic", pivoting=True, check_finite=False)[0]
        return np.asarray(z @ (q[: z.shape[1]] @ q[z.shape[1]:].T))

    def doubled(self) -> Step:
        coupling = self.q.T @ self.g
        root = _root_of_identity_plus(coupling)
        reach, seen = _divided(self.times(self.g), root), self.transposed_times(self.q)
        offset = self.times(self.offset) + self.offset * self.unit
        offset -= reach @ (seen @ _divided(coupling, root)).T
        output_root, w = _root_of_identity_plus(coupling.T), self.w
        seen = _divided(seen, output_root)
        if w is not None:  # The loop of the disturbance is closed around that of the inputs.
            effect = self.q.T @ w
            left = _divided(effect.T, output_root).T
            worst_root = _root_of_identity_minus(left)
            worst = self.times(w) - reach @ (_divided(coupling, root).T @ effect)
            worst = _divided(worst, worst_root)
            offset += worst @ (seen @ _divided(left, worst_root)).T
            seen = _divided(seen, _root_of_identity_minus(left.T))
            w = compress(np.hstack([w, worst]))
        unit = np.where(np.diag(offset) < -0.5, 0.0, self.unit)
        offset[np.diag_indices_from(offset)] += self.unit - unit
        g = compress(np.hstack([self.g, reach]))
        return Step(unit, offset, g, compress(np.hstack([self.q, seen])), w)

    def grows(self) -> bool:
        # The norm is cheap, but alone it would take bad scaling for instability.
        f = np.diag(self.unit) + self.offset
        return bool(
            np.linalg.norm(f, 1) > _GROWTH_LIMIT and abs(np.linalg.eigvals(f)).max() > _GROWTH_LIMIT
        )


class _Powers:
    """Repetitions of one step, by doubling. The step of level j is 2ʲ times the first.

    None is longer than an eighth of the horizon, which is `span` first steps. The solver has
    checked those, and a longer one may lose its digits to a transient of a non-normal model.
    """

    def __init__(self, first: Step, span: float) -> None:
        self.steps, self._highest_level = [first], math.floor(math.log2(span / 8))

    def advance(self, z: Array, count: int) -> Array:
        for level in range(count.bit_length()):
            if count >> level > 1 and not self.reaches(level + 1):
                return _repeat(self.steps[level], count >> level, z)
            if count >> level & 1:
                z = self.steps[level].apply(z)
        return z

    def reaches(self, level: int) -> bool:
        while len(self.steps) <= min(level, self._highest_level):
            self.steps.append(self.steps[-1].doubled())
            if self.steps[-1].grows():
                self._highest_level = len(self.steps) - 1
        return level < len(self.steps)


class Difference:
    """Powers of the step in /reduced/step."""

    def __init__(
        self, data: Datasets, z0: Array, period: float, filters: bool, discrete: bool
    ) -> None:
        unit, offset, g, q, self._root, self._direct = (
            data[f"reduced/step/{name}"][()]
            for name in ("unit", "offset", "L", "Z", "input_root", "direct")
        )
        self._powers = _Powers(Step(unit, offset, g, compress(q)), float(data["t"][-1]) / period)
        self._z0, self._period, self._lead = compress(z0), period, 0 if filters else 1
        self._updates = filters and not discrete

    def Y(self, t: float, compression: Array) -> Array:
        z = compression.T @ self._powers.advance(self._z0, round(t / self._period))
        return np.asarray(z @ z.T)

    def gains(self, times: list[float]) -> list[Array]:
        """A regulator's is that of the step which leads to Y, and a filter's that from Y on."""
        z, done, gains = self._z0, 0, []
        for t in times:
            count = max(round(t / self._period) - self._lead, 0)
            z, done = self._powers.advance(z, count - done), count
            step = self._powers.steps[0]
            update = step.update(z)
            gain = (update if self._updates else step.transposed_times(update)).T + self._direct
            gains.append(np.linalg.solve(self._root, gain))
        return gains


def fastest_rate(a: Array, b: Array, c: Array) -> float:
    """A bound on the eigenvalues of the Hamiltonian."""
    feedback = float(np.linalg.norm(b) * np.linalg.norm(c))
    return math.sqrt(np.linalg.norm(a, 1)) * math.sqrt(np.linalg.norm(a.T, 1)) + feedback


class Flow:
    """The continuous equation. Raises OverflowError if Y exceeds double precision."""

    def __init__(self, parts: dict[str, Array], horizon: float) -> None:
        self._a, self._z0 = parts["A"], parts["Z0"]
        self._b, self._ct = compress(parts["B"]), compress(parts["C"].T)
        self._w = parts.get("disturbance")
        players = self._b if self._w is None else np.hstack([self._b, self._w])
        rate = fastest_rate(self._a, players, self._ct)
        halvings = math.ceil(math.log2(max(8.0, horizon * rate / _SHORT)))
        self._unit = math.ldexp(horizon, -halvings)
        self._powers = _Powers(self._short_step(self._unit), 2.0**halvings)

    def Y(self, t: float, compression: Array) -> Array:
        z = compression.T @ self.advance(self._z0, t)
        return np.asarray(z @ z.T)

    def advance(self, z: Array, duration: float) -> Array:
        """The factor of Y so long after z zᵀ."""
        units, rest = divmod(duration, self._unit)
        return self._powers.advance(self._short_step(rest).apply(z) if rest else z, int(units))

    def reached_within(self, duration: float) -> Array | None:
        """The states that the inputs reach in the horizon over a power of two, if known."""
        level = max(round(math.log2(duration / self._unit)), 0)
        known = self._w is None and self._powers.reaches(level)
        return self._powers.steps[level].g if known else None

    def _short_step(self, length: float) -> Step:
        h = math.ldexp(length, -_MIDPOINT_HALVINGS)
        a, g, q = h * self._a, math.sqrt(h) * self._b, math.sqrt(h) * self._ct
        offset = a + (a @ a - g @ (g.T @ q) @ q.T) / 2
        w = None if self._w is None else math.sqrt(h) * self._w
        if w is not None:
            offset, w = offset + w @ (w.T @ q) @ q.T / 2, w + a @ w / 2
        step = Step(np.ones(len(a)), offset, g + a @ g / 2, q + a.T @ q / 2, w)
        for _ in range(_MIDPOINT_HALVINGS):
            step = step.doubled()
        return step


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


def _root_of_identity_minus(p: Array) -> Array:
    root, failure = lapack.dpotrf(np.eye(p.shape[1]) - p.T @ p)
    if failure:
        raise OverflowError("the disturbance makes the cost unbounded")
    return np.asarray(root)


def _divided(x: Array, triangle: Array) -> Array:
    return np.asarray(lapack.dtrtrs(triangle, x.T, trans=1)[0].T)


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
