"""Families of plants E x' = A x + B u, y = C x, each drawn in well-scaled form."""
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
from scipy import linalg

from double_double import Array

Item = TypeVar("Item")


class Draw(np.random.RandomState):
    """The random numbers of one model. This generator's stream is the same in every NumPy."""

    complications: Sequence[str] = ()

    def pick(self, *items: Item) -> Item:
        return items[self.randint(len(items))]

    def chance(self, probability: float) -> bool:
        return self.rand() < probability

    def decades(self, low: float, high: float) -> float:
        return float(10**self.uniform(low, high))

    def wants(self, *names: str) -> bool:
        return any(name in self.complications for name in names)

    def needs_boundary(self) -> bool:
        return self.wants("penalty rows", "unit rows")

    def size(self) -> int:
        """Mostly so large that the basis can stop before it fills the space."""
        return self.randint(60, 117) if self.chance(0.65) else self.randint(6, 40)


@dataclass
class Plant:
    """`boundary` lists Dirichlet nodes, whose rows are still those of a free boundary."""

    words: list[str]
    A: Array
    E: Array
    B: Array
    C: Array
    Z0: Array
    final_time: float
    boundary: list[int] = field(default_factory=list)


def band(n: int, below: float, middle: float, above: float) -> Array:
    return below * np.eye(n, k=-1) + middle * np.eye(n) + above * np.eye(n, k=1)


def line(n: int, consistent: bool) -> tuple[Array, Array]:
    """Stiffness and mass of linear elements on n nodes of the unit interval."""
    h = 1 / (n - 1)
    stiffness = band(n, -1, 2, -1) / h
    mass = band(n, 1, 4, 1) * h / 6 if consistent else h * np.eye(n)
    for end in (0, -1):
        stiffness[end, end] /= 2
        if consistent:
            mass[end, end] /= 2
    return stiffness, mass


def shapes(draw: Draw, points: Array, count: int, low: float, high: float) -> Array:
    """Columns for actuators or sensors whose centres lie between low and high."""
    # Within a short horizon nothing travels from one patch to another, and the gain stays zero.
    local = () if draw.wants("short horizon") else ("patch", "point")
    kind, columns = draw.pick("rough", "bump", *local), []
    for _ in range(count):
        distance = np.linalg.norm(points - draw.uniform(low, high, points.shape[1]), axis=1)
        if kind == "rough":
            columns.append(draw.rand(len(points)))
        elif kind == "bump":
            columns.append(np.exp(-(distance / draw.uniform(0.15, 0.3))**2))
        else:
            columns.append(1.0 * (distance <= distance.min() + (0.1 if kind == "patch" else 0)))
    return np.array(columns).T


def initial_factor(draw: Draw, n: int) -> Array:
    return draw.decades(-2, 1) * draw.rand(n, draw.pick(0, 0, 1, 2))


def on_grid(draw: Draw, name: str, A: Array, mass: Array, points: Array, final_time: float,
            boundary: list[int]) -> Plant:
    """Actuators upstream and sensors downstream. A mass that is a multiple of I is divided out."""
    B = shapes(draw, points, draw.pick(1, 1, 2), 0.2, 0.45) * draw.decades(0, 1.5)
    C = shapes(draw, points, draw.pick(1, 1, 2), 0.55, 0.8).T
    if np.array_equal(mass, mass[0, 0] * np.eye(len(A))):
        A, mass = A / mass[0, 0], np.eye(len(A))
    else:
        name += " by finite elements"
    return Plant([name], A, mass, mass @ B, C @ mass, initial_factor(draw, len(A)), final_time,
                 boundary)


def diffusion(draw: Draw) -> Plant:
    n, consistent = draw.size(), draw.chance(0.45)
    if n < 25 or draw.chance(0.6):
        stiffness, mass = line(n, consistent)
        return on_grid(draw, "1D diffusion", -stiffness, mass, np.linspace(0, 1, n)[:, None],
                       draw.decades(-1, 0.7), draw.pick([0], [0, n - 1]))
    nx = int(np.sqrt(n))
    (Kx, Mx), (Ky, My) = line(nx, consistent), line(n // nx, consistent)
    points = np.array([(x, y) for y in np.linspace(0, 1, n // nx) for x in np.linspace(0, 1, nx)])
    held = (points[:, 0] == 0) | (draw.chance(0.5) & (points[:, 0] == 1))
    return on_grid(draw, "2D diffusion", -np.kron(My, Kx) - np.kron(Ky, Mx), np.kron(My, Mx),
                   points, draw.decades(-1, 0.7), np.flatnonzero(held).tolist())


def transport(draw: Draw) -> Plant:
    n, scheme = draw.size(), draw.pick("upwind", "central", "elements")
    stiffness, mass = line(n, scheme == "elements")
    slope = band(n, -0.5, 0, 0.5)
    slope[0, 0], slope[-1, -1] = -0.5, 0.5
    peclet = 1 if scheme == "upwind" else draw.decades(-1, 0.7)  # Of a cell.
    A = -slope - stiffness / (2 * peclet * (n - 1))
    return on_grid(draw, f"transport at cell Peclet {peclet:.2g}", A, mass,
                   np.linspace(0, 1, n)[:, None], draw.uniform(1, 4), [0])


def waves(draw: Draw) -> Plant:
    m, speed = max(draw.size() // 2, 3), draw.decades(0, 2)
    K, M = (matrix[1:-1, 1:-1] for matrix in line(m + 2, draw.chance(0.6)))
    K, points = speed**2 * K, np.linspace(0, 1, m + 2)[1:-1, None]
    D = draw.decades(-2, 0) * speed * M + draw.decades(-4, -1.5) / speed * K
    force = speed**2 * M @ shapes(draw, points, draw.pick(1, 2), 0.1, 0.9)
    sensors = shapes(draw, points, draw.pick(1, 2), 0.1, 0.9).T @ M
    C = np.hstack([sensors, 0 * sensors] if draw.chance(0.6) else [0 * sensors, sensors / speed])
    form, zero, identity = draw.pick("plain", "mass", "energy", "symmetric"), 0 * M, np.eye(m)
    if form == "plain":
        K, D, force, M = K / M[0, 0], D / M[0, 0], force / M[0, 0], identity
    top = {"energy": K, "symmetric": -K}.get(form, identity)  # −K makes E indefinite.
    return Plant([f"string in {form} form"], np.block([[zero, top], [-K, -D]]),
                 linalg.block_diag(top, M), np.vstack([0 * force, force]), C,
                 initial_factor(draw, 2 * m), draw.uniform(2, 10) / speed)


def non_normal(draw: Draw) -> Plant:
    """Lags in a row, each of which amplifies the one before."""
    n = draw.randint(2, 16) if draw.chance(0.6) else draw.randint(60, 121)
    rates, gain = 10**draw.uniform(-0.3, 0.3, n), draw.decades(1, min(n, 8))
    A = np.diag(-rates) + np.diag(rates[1:] * gain**(1 / (n - 1)), k=-1)
    B, C = np.eye(n, 1), np.eye(1, n, n - 1)
    if draw.chance(0.5):
        B, C = draw.rand(n, draw.pick(1, 2)), draw.rand(1, n)
    return Plant([f"cascade of gain {gain:.0e}"], A, np.eye(n), B, C, initial_factor(draw, n),
                 n * draw.uniform(0.7, 3))


def unstable(draw: Draw) -> Plant:
    if draw.needs_boundary() or draw.chance(0.65):
        plant, reaction = diffusion(draw), draw.uniform(3, 30)
        return replace(plant, words=[*plant.words, f"reaction {reaction:.3g}"],
                       A=plant.A + reaction * plant.E, final_time=draw.decades(-0.7, 0.5))
    n = draw.randint(2, 13)
    A = draw.randn(n, n) / np.sqrt(n)
    A += (round(-np.linalg.eigvals(A).real.max(), 2) + draw.uniform(0.1, 0.8)) * np.eye(n)
    return Plant(["dense and unstable"], A, np.eye(n), draw.randn(n, draw.pick(1, 2)),
                 draw.randn(draw.pick(1, 2), n), initial_factor(draw, n), draw.decades(0, 1.3))


def beside(first: Plant, second: Plant) -> Plant:
    """Two plants with the same inputs and outputs, over the horizon of the second."""
    return Plant(first.words + second.words, linalg.block_diag(first.A, second.A),
                 linalg.block_diag(first.E, second.E), np.vstack([first.B, second.B]),
                 np.hstack([first.C, second.C]), np.vstack([first.Z0, second.Z0]),
                 second.final_time, first.boundary)


def faint_mode(draw: Draw, oscillates: bool) -> Plant:
    """Diffusion, and a mode that has little weight but lasts or grows until it may matter."""
    plant, weight = diffusion(draw), draw.decades(-9, -2)
    in_z0 = not draw.wants("long horizon", "infinite horizon", "graded X0", "graded Z0") \
        and draw.chance(0.35)
    if oscillates and draw.chance(0.45):
        final_time = draw.decades(0, 1.5 if in_z0 else 6)
        growth = -draw.decades(-1, 0.5) / final_time
    else:
        final_time = draw.decades(0, 0.7)
        growth = draw.uniform(0.5, 1.3) * -np.log(weight) / final_time

    A, E, name = np.array([[growth]]), np.eye(1), "mode"
    if oscillates:
        omega, form = draw.decades(2, 4), draw.pick("normal", "companion", "symmetric")
        A, E = np.array([[growth, omega], [-omega, growth]]), np.eye(2)
        name = f"{form} oscillator at {omega:.2g}"
        if form == "companion":
            A = np.array([[0, 1], [-omega**2, 2 * growth]])
        elif form == "symmetric":  # So is A then, as for diffusion, but E is indefinite.
            E = np.diag([1.0, -1.0])
            A = E @ A

    if in_z0:
        plant.Z0 = draw.rand(len(plant.A), 1)
    m, dual = len(A), draw.wants("filter form")
    # A filter's B takes the place of C.
    seen = np.eye(m, 1, 1 - m if dual else 0) * (0 if in_z0 else weight)
    reached = draw.uniform(0.3, 1, (m, 1))
    B, Ct = (seen, reached) if dual else (reached, seen)
    words = [f"{name} with growth {growth:.2g} and weight {weight:.0e} in {'Z0' if in_z0 else 'C'}"]
    return beside(plant, Plant(
        words, A, E, np.tile(B, plant.B.shape[1]), np.tile(Ct, len(plant.C)).T,
        np.tile(np.eye(m, 1) * (weight if in_z0 else 0), plant.Z0.shape[1]), final_time))


def rates_apart(draw: Draw) -> Plant:
    """A fast actuator that drives a row of integrators, the last of which leaks slowly."""
    n, fast, leak = draw.randint(2, 5), draw.decades(2, 7), draw.decades(-8, -3)
    A = np.eye(n, k=-1)
    A[0, 0], A[-1, -1] = -fast, -leak
    drive = Plant([f"loop at {fast:.0e} with integrators that leak at {leak:.0e}"], A, np.eye(n),
                  fast * np.eye(n, 1), np.diag(10**draw.uniform(-4, 1, n)),
                  initial_factor(draw, n), draw.decades(1, 5))
    if not draw.needs_boundary() and draw.chance(0.5):
        return drive
    plant = diffusion(draw)
    plant.B = plant.B[:, :1]
    plant.C = np.vstack([np.zeros((n - 1, len(plant.A))), plant.C[:1]])
    plant.Z0 = draw.rand(len(plant.A), drive.Z0.shape[1])
    return beside(plant, drive)


FAMILIES: dict[str, Callable[[Draw], Plant]] = {
    "diffusion": diffusion,
    "transport": transport,
    "waves": waves,
    "non-normal": non_normal,
    "unstable": unstable,
    "faint oscillator": lambda draw: faint_mode(draw, oscillates=True),
    "faint unstable mode": lambda draw: faint_mode(draw, oscillates=False),
    "rates apart": rates_apart,
}
