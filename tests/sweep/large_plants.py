"""Sparse plants E x' = A x + B u, y = C x of any size, whose modes follow from their structure.

That of a filter is its dual.
"""
import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg, sparse

from double_double import Array
from families import Draw, shapes

Sparse = sparse.spmatrix
Modes = tuple[Array, Array, Array]  # The eigenvalues, and L and T with Lᵀ E T = I.
WHOLE_STATE = ("state weight", "terminal weight")


@dataclass
class LargePlant:
    """`left.T @ E @ right` and so on is the plain model, which has no constraints.

    Its last `hard` states may be anything. The others do not drive them, have a symmetric definite
    E and the given `modes`, and are at the `points` of a grid. A discrete plant takes steps of the
    `theta` method, and `modes` are then those of the continuous one, with a step as unit of time.
    """

    words: list[str]
    A: Sparse
    E: Sparse
    B: Array
    C: Array
    left: Sparse
    right: Sparse
    points: Array
    time_scale: float
    modes: Callable[[], Modes]
    hard: int = 0
    theta: float | None = None
    terms: dict[str, list[Sparse]] = field(default_factory=dict)

    def plain(self, matrix: Sparse) -> Sparse:
        return sparse.csc_matrix(self.left.T @ matrix @ self.right)


def eye(n: int, k: int = 0) -> Sparse:
    return sparse.eye(n, k=k, format="csr")


def tridiagonal_modes(A: Sparse, mass: Array, correction: float) -> Modes:
    """Of A and E = diag(mass) + correction A. A diagonal scaling makes A symmetric."""
    below, above, root = A.diagonal(-1), A.diagonal(1), np.sqrt(mass)
    scale = np.cumprod(np.r_[1, np.sqrt(below / above)])
    values, vectors = linalg.eigh_tridiagonal(A.diagonal() / mass,
                                              np.sqrt(below * above) / (root[1:] * root[:-1]))
    masses = 1 + correction * values
    return (values / masses, vectors / np.outer(scale * root, masses),
            vectors * (scale / root)[:, None])


def axis(n: int, length: float, scheme: str, speed: float,
         held_end: bool) -> tuple[Sparse, Sparse, Array, Callable[[], Modes]]:
    """A, E, nodes and modes for u'' − speed u', with u = 0 at the start."""
    nodes = np.linspace(0, 1, n + 1 + held_end)
    nodes = length * (nodes + (scheme == "a graded mesh") * 0.7 * nodes * (nodes - 1))
    widths = np.diff(nodes)
    conductance = np.where((scheme == "two materials") & (nodes[1:] > 0.6 * length), 10, 1) / widths
    upwind = speed * widths.max() > 1.9
    inflow, outflow = conductance + speed / (2 - upwind), conductance - speed / 2 * (not upwind)
    if not held_end:
        widths, outflow = np.r_[widths, 0], np.r_[outflow, 0]
    A = sparse.diags([inflow[1:n], -inflow[:n] - outflow[1:], outflow[1:n]], [-1, 0, 1])
    mass, correction = (widths[:-1] + widths[1:]) / 2, (scheme == "elements") * widths[0]**2 / 6
    return (A, sparse.diags(mass) + correction * A, nodes[1:n + 1] / length,
            functools.partial(tridiagonal_modes, A, mass, correction))


def product_modes(x: Modes, y: Modes) -> Modes:
    return np.add.outer(y[0], x[0]).ravel(), np.kron(y[1], x[1]), np.kron(y[2], x[2])


def sides(draw: Draw, n: int) -> tuple[int, int, float]:
    """The nodes of a rectangle in each direction, and its height for a width of 1."""
    height = draw.uniform(0.5, 0.9)
    ny = max(round(np.sqrt(n * height)), 2)
    return -(-n // ny), ny, height


def grid(draw: Draw, n: int, flat: bool, peclet: float = 0) -> LargePlant:
    """Unit diffusivity on a line or a rectangle, with actuators upstream of the sensors."""
    scheme = draw.pick("differences", "differences", "a graded mesh",
                       *(() if peclet else ("elements", "elements", "two materials")))
    nx, ny, height = sides(draw, n)
    A, E, x, modes = axis(nx if flat else n, 1, scheme, peclet, draw.chance(0.5))
    points = x[:, None]
    if flat:
        Ay, Ey, y, y_modes = axis(ny, height, scheme, peclet * draw.pick(0, 0.4), draw.chance(0.5))
        A, E = sparse.kron(Ey, A) + sparse.kron(Ay, E), sparse.kron(Ey, E)
        points, x_modes = np.array([(a, b) for b in y for a in x]), modes

        def modes() -> Modes:
            return product_modes(x_modes(), y_modes())

    B = E @ shapes(draw, points, draw.pick(1, 1, 2), 0.2, 0.45)
    C = (E @ shapes(draw, points, draw.pick(1, 1, 2), 0.55, 0.8)).T
    plant = LargePlant([f"{1 + flat}D by {scheme}"], A.tocsr(), E.tocsr(), B, C, eye(len(points)),
                       eye(len(points)), points, 1 / (5 + peclet), modes)
    if scheme == "differences":  # These come without E.
        rows = sparse.diags(1 / E.diagonal())
        plant = replace(plant, A=rows @ A, E=eye(len(points)), B=rows @ B,
                        left=sparse.diags(E.diagonal()))
    return plant


def with_rates(plant: LargePlant, factor: float, shift: float = 0) -> Callable[[], Modes]:
    """The modes after A has become factor A + shift E."""
    def modes() -> Modes:
        values, L, T = plant.modes()
        return factor * values + shift, L, T

    return modes


def diffusion(draw: Draw, n: int, flat: bool, peclet: float = 0) -> LargePlant:
    plant, diffusivity = grid(draw, n, flat, peclet), draw.decades(-3, 0)
    reaction = draw.uniform(5, 30) if not peclet and draw.chance(0.25) else 0
    words = [f"Peclet {peclet:.0f}"] * bool(peclet) + [f"reaction {reaction:.0f}"] * bool(reaction)
    return replace(plant, words=plant.words + words, A=diffusivity * (plant.A + reaction * plant.E),
                   time_scale=plant.time_scale / diffusivity,
                   modes=with_rates(plant, diffusivity, diffusivity * reaction))


def convection(draw: Draw, n: int, flat: bool) -> LargePlant:
    """A weight on the whole state needs the modes, whose condition is exp(Peclet / 2)."""
    return diffusion(draw, n, flat, draw.decades(0.6, 1.4 if draw.wants(*WHOLE_STATE) else 2.3))


def structure(draw: Draw, n: int, flat: bool) -> LargePlant:
    """A bar or a membrane with Rayleigh damping. Its plain model has the energy for E."""
    base, speed = grid(draw, -(-n // 2), flat), draw.decades(0, 2)
    K, M, force = -speed**2 * base.left @ base.A, base.left @ base.E, base.left @ base.B
    K = (K + K.T) / 2
    alpha, beta = draw.decades(-2, 0) * speed, draw.decades(-1.7, -0.7) / speed
    dual, m = draw.wants("filter form"), len(force)

    def modes() -> Modes:
        values, L, T = base.modes()
        L, T, k = np.tile(L, 2), np.tile(T, 2), np.tile(-speed**2 * values, 2)
        d = alpha + beta * k
        fast = (-(d + np.sqrt(d * d - 4 * k + 0j)) / 2)[:m]
        roots = np.r_[fast, k[:m] / fast]
        L, T = np.vstack([L * ((roots + d) / k), L]) / (2 * roots + d), np.vstack([T, T * roots])
        return (roots, T, L) if dual else (roots, L, T)

    of_velocity = not draw.wants("varying") and draw.chance(0.4)
    plant = LargePlant(
        [*base.words, f"damping {alpha:.2g} M + {beta:.2g} K", f"speed {speed:.2g}"],
        sparse.bmat([[None, eye(m)], [-K, -alpha * M - beta * K]], "csr"),
        sparse.block_diag([eye(m), M], "csr"), np.vstack([0 * force, force]),
        np.hstack([base.C * (not of_velocity), base.C * of_velocity]),
        sparse.block_diag([K, eye(m)], "csr"), eye(2 * m), np.vstack([base.points] * 2), 2 / speed,
        modes)
    return replace(plant, A=plant.A.T, E=plant.E.T, B=plant.C.T, C=plant.B.T, left=plant.right,
                   right=plant.left) if dual else plant


def flow(draw: Draw, n: int) -> LargePlant:
    """Stokes or Oseen on staggered cells between slip walls. The stream function is plain."""
    nx, ny, height = sides(draw, -(-n // 3) + round(np.sqrt(n) / 2))
    dx, dy = ((eye(k) - eye(k, -1))[:, :-1] * k / size for k, size in ((nx, 1), (ny, height)))
    curl = sparse.vstack([sparse.kron(dy, eye(nx - 1)), -sparse.kron(eye(ny - 1), dx)])
    div = sparse.hstack([sparse.kron(eye(ny), dx), sparse.kron(dy, eye(nx))])
    viscosity = draw.decades(-2, 0)
    reynolds = 0 if draw.wants(*WHOLE_STATE) else draw.pick(0, draw.decades(1, 2))
    slope = sparse.block_diag([sparse.kron(eye(ny), eye(nx - 1, 1) - eye(nx - 1, -1)),
                               sparse.kron(eye(ny - 1), eye(nx, 1) - eye(nx, -1))]) * nx / 2
    F = -viscosity * (curl @ curl.T + div.T @ div + reynolds * slope)

    def modes() -> Modes:
        values, L, T = product_modes(*(tridiagonal_modes(-d.T @ d, np.ones(d.shape[1]), 0)
                                       for d in (dx, dy)))
        return viscosity * values, L / -values, T

    points = np.array([(i / nx, j / ny) for rows, columns in ((ny, nx - 1), (ny - 1, nx), (ny, nx))
                       for j in range(rows) for i in range(columns)])
    along_x = eye(len(points))[:ny * (nx - 1)]
    B, Ct = (along_x.T @ shapes(draw, along_x @ points, draw.pick(1, 1, 2), *ends)
             for ends in ((0.2, 0.45), (0.55, 0.8)))
    pressures = sparse.csr_matrix((nx * ny, nx * ny))
    stream = sparse.vstack([curl, sparse.csr_matrix((nx * ny, curl.shape[1]))], "csr")
    return LargePlant([f"Reynolds {reynolds:.0f}"], sparse.bmat([[F, div.T], [div, None]], "csr"),
                      sparse.block_diag([eye(curl.shape[0]), pressures], "csr"), B, Ct.T / nx / ny,
                      stream, stream, points, 1 / (viscosity * (20 + reynolds)), modes)


def differential(plant: LargePlant) -> Sparse:
    """A without the constraints and their forces."""
    kept = sparse.diags(1.0 * (plant.E.diagonal() != 0))
    return kept @ plant.A @ kept


def in_steps(plant: LargePlant, step: float, theta: float) -> LargePlant:
    F = differential(plant)
    name = {0: "explicit Euler", 0.5: "Crank-Nicolson", 1: "implicit Euler"}[theta]
    return replace(plant, words=[*plant.words, name], E=plant.E - theta * step * F,
                   A=plant.E + (1 - theta) * step * F + (plant.A - F), B=step * plant.B,
                   time_scale=plant.time_scale / step, modes=with_rates(plant, step), theta=theta)


def padded(matrix: Sparse, rows: int, columns: int) -> Sparse:
    return sparse.block_diag([sparse.csr_matrix(matrix), sparse.csr_matrix((rows, columns))], "csr")


def extended(plant: LargePlant, word: str, A: Sparse, E: Sparse, **changes: object) -> LargePlant:
    """With more states, which are zero in all that is not given."""
    k = A.shape[0] - plant.A.shape[0]
    terms = {name: [padded(term, k * (name != "C"), k * (name != "B")) for term in terms]
             for name, terms in plant.terms.items()}
    return replace(plant, **{
        "words": [*plant.words, word], "A": A.tocsr(), "E": sparse.block_diag([plant.E, E], "csr"),
        "B": np.pad(plant.B, ((0, k), (0, 0))), "C": np.pad(plant.C, ((0, 0), (0, k))),
        "left": padded(plant.left, k, 0), "right": padded(plant.right, k, 0), "terms": terms,
        **changes})


def with_fluxes(draw: Draw, plant: LargePlant) -> LargePlant:
    """Index 1: the difference between some neighbours is a variable, and inputs may enter there."""
    conductances = (plant.A if plant.theta is None else plant.A - plant.E).diagonal(1)
    links = np.flatnonzero(conductances[:len(plant.points) - 1])[::draw.pick(4, 20)]
    n, k = plant.A.shape[0], len(links)
    H = (eye(n, 1) - eye(n))[links]
    G = -H.T @ sparse.diags(conductances[links])
    direct = np.eye(k, plant.B.shape[1]) * draw.chance(0.4) * abs(plant.B).max() / abs(G).max()
    return extended(plant, f"{k} fluxes" + " with inputs" * bool(direct.any()),
                    sparse.bmat([[plant.A - G @ H, G], [H, -eye(k)]]), 0 * eye(k),
                    B=np.vstack([plant.B - G @ direct, direct]),
                    left=sparse.vstack([plant.left, G.T @ plant.left], "csr"),
                    right=sparse.vstack([plant.right, H @ plant.right], "csr"))


def with_multipliers(plant: LargePlant) -> LargePlant:
    """Index 2: the nodes of the held end are states, and Lagrange multipliers hold them."""
    near = np.flatnonzero(plant.points[:, 0] == plant.points[0, 0])
    k, link = len(near), plant.A[0, 1] * eye(plant.A.shape[0])[near]
    A = sparse.bmat([[plant.A, link.T, None], [link, -plant.A[0, 1] * eye(k), eye(k)],
                     [None, eye(k), None]])
    return extended(plant, f"{k} multipliers", A, padded(plant.E[0, 0] / 2 * eye(k), k, k))


def hard_part(draw: Draw) -> tuple[str, Array, float]:
    """A name, an A in units of the time scale, and the weight with which the outputs see it."""
    kind = draw.pick("unstable", "cascade", "faint oscillator", "resonant chain", "pipe")
    k, omega = draw.randint(2, 7), draw.decades(*((0.5, 1.3) if draw.wants("varying") else (1, 3)))
    turn = np.array([[0, omega], [-omega, 0]])
    if kind == "unstable":
        A = draw.randn(k, k) / np.sqrt(k)
        return kind, A + (draw.uniform(0.1, 0.8) - np.linalg.eigvals(A).real.max()) * np.eye(k), 1
    if kind == "cascade":
        gain = draw.decades(1, 4)
        return kind, 3 * (gain**(1 / (k - 1)) * np.eye(k, k=-1) - np.eye(k)), 1 / gain
    if kind == "pipe":
        return kind, 50 * (np.eye(30, k=-1) + 0.2 * np.eye(30, k=1) - 1.2 * np.eye(30)), 30
    if kind == "faint oscillator":
        return kind, turn + draw.pick(-0.01, 0.5, 1.5) * np.eye(2), draw.decades(-4, -1)
    gain = draw.decades(2, 5)
    chain = gain**(1 / (k - 1)) * np.eye(k, k=-1) - np.eye(k)
    return kind, np.kron(np.eye(k), turn) + np.kron(chain, np.eye(2)), 1 / gain


def with_hard_part(draw: Draw, plant: LargePlant) -> LargePlant:
    """The first input drives a small model, which the outputs see or which drives the plant."""
    name, A, weight = hard_part(draw)
    rate, feeds = 1 / plant.time_scale, draw.chance(0.4)
    A = rate * A if plant.theta is None else linalg.expm(rate * A)
    if plant.theta is not None and draw.chance(0.4):
        name, A, weight, rate, feeds = "delay", np.eye(draw.randint(5, 70), k=-1), 1, 1, True
    k, n = len(A), plant.A.shape[0]
    B = np.vstack([plant.B, rate * np.eye(k, 1) * np.eye(1, plant.B.shape[1])])
    last = weight * np.eye(1, k, k - 1)
    link, seen = sparse.csr_matrix(feeds * B[:n, :1] * last), (not feeds) * last
    B[:n, 0] *= not feeds
    response = abs(plant.B).max() / abs(plant.E).max() * plant.time_scale
    plant = extended(
        plant, f"{name} of {k} states {'feeding' if feeds else 'beside'} it",
        sparse.bmat([[plant.A, link], [None, sparse.csr_matrix(A)]]), eye(k), B=B, hard=k,
        C=np.hstack([plant.C, 0.1 * response * plant.C.sum(axis=1)[:, None] * seen]),
        left=sparse.block_diag([plant.left, eye(k)], "csr"),
        right=sparse.block_diag([plant.right, eye(k)], "csr"))
    if "A" in plant.terms:  # It changes the frequency of an oscillator, and the speed in a pipe.
        change = 0.7 * (np.tril(A, -1) + (name == "pipe") * np.diag(np.full(k, -A[1, 0])))
        plant.terms["A"].append(sparse.block_diag([sparse.csr_matrix((n, n)), change], "csr"))
    return plant


def mixed(draw: Draw, plant: LargePlant) -> LargePlant:
    """Each hard state gets a share of a node's value, so that no block of A shows it."""
    n, k = plant.A.shape[0], plant.hard
    shares = sparse.csr_matrix((draw.uniform(-1, 1, k),
                                (np.arange(n - k, n), draw.randint(n - k, size=k))), (n, n))
    S, inverse = eye(n) + shares, eye(n) - shares
    change = {"A": lambda M: S @ M @ inverse, "B": lambda M: S @ M, "C": lambda M: M @ inverse}
    return replace(plant, words=[*plant.words, "mixed"], A=change["A"](plant.A),
                   E=change["A"](plant.E), B=S @ plant.B, C=plant.C @ inverse,
                   left=inverse.T @ plant.left, right=S @ plant.right,
                   terms={name: [*map(change[name], terms)] for name, terms in plant.terms.items()})
