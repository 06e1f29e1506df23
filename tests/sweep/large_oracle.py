"""The gain and X of a large model, from its structure.

The easy states are dissipative, so a few vectors V reproduce their frequency response. The hard
states are all kept. With weights of low rank, V holds what the outputs see, and X = V Y Vᵀ.

With a weight on the whole state, V holds what the inputs reach. Then x = T ξ + V z, where the modes
ξ move freely and the inputs move z. The least cost has the terms zᵀ Y z + 2 ξᵀ S z, and the gain
follows from S. Each mode has its own row of S, and none is left out.
"""
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import splu

from double_double import Array
from large_models import LargeModel, Request, fastest_rate
from large_plants import Sparse

MOST_COLUMNS = 400
MOST_DOUBLINGS = 70
FINEST = 2**14  # Times are multiples of the first stored one divided by this.
DEEPEST_DECAY = 1e-6  # What has fallen below this share of its earlier size is lost in rounding.
Cost = tuple[Array, Array]  # Y and S


def response_basis(A: Sparse, E: Sparse, loads: Array, slowest: float, accuracy: float) -> Array:
    """E-orthonormal columns for (s E − A)⁻¹ loads at all frequencies, by shifted solves."""
    fastest = max(fastest_rate(A, E), 10 * slowest)
    poles = np.geomspace(3 * slowest, fastest, 2 + int(np.log10(fastest / slowest)))
    solvers = [splu(sparse.csc_matrix(pole * E - A)).solve for pole in poles]
    points = slowest + 1j * np.outer(poles, [0.2, 0.45, 1, 2.2])
    rows, size = np.zeros((min(len(loads), 2 * MOST_COLUMNS), len(loads))), 0

    def append(block: Array) -> Array:
        nonlocal size
        start = size
        for v in block.T:
            length = np.sqrt(v @ (E @ v))
            for _ in range(2):
                v = v - rows[:size] @ (E @ v) @ rows[:size]
            if size < len(rows) and (rest := np.sqrt(v @ (E @ v))) > 1e-12 * length:
                rows[size], size = v / rest, size + 1
        return rows[start:size].T

    block, wanted = append(splu(E).solve(loads)), solvers
    before = np.zeros((*points.shape, 0, loads.shape[1]))
    while wanted and block.size and size < MOST_COLUMNS:
        for solve in wanted * max(2, 8 // len(wanted)):
            block = append(solve(E @ block)) if block.size else block
        V = rows[:size].T
        responses = np.linalg.solve(points[..., None, None] * np.eye(size) - V.T @ (A @ V),
                                    (V.T @ loads)[None, None])
        change = responses.copy()
        change[:, :, :before.shape[2]] -= before
        unsettled = np.linalg.norm(change, axis=2) > accuracy * np.linalg.norm(responses, axis=2)
        wanted, before = [solve for solve, row in zip(solvers, unsettled) if row.any()], responses
    return rows[:size].T


@dataclass(frozen=True)
class Step:
    """The optimal motion over a stretch of time, from z at its start and the costate y at its end.

    z ends at F z − G y, and the costate starts at Q z + Fᵀ y. The modes are multiplied by 1 + d,
    and their costate gains J [z; y]. F − I is kept as D, or slow rates would lose their digits.
    """

    D: Array
    G: Array
    Q: Array
    J: Array
    d: Array

    @property
    def F(self) -> Array:
        return np.eye(len(self.D)) + self.D

    def doubled(self) -> "Step":
        D, G, Q, F, d, identity = self.D, self.G, self.Q, self.F, self.d, np.eye(len(self.D))
        change, NG = np.hsplit(np.linalg.solve(identity + G @ Q, np.hstack([D - G @ Q, G])), 2)
        middle = np.hstack([identity + change, -NG @ F.T])
        costate = Q @ middle + np.hstack([0 * F, F.T])
        of_z, of_y = np.hsplit(self.J, 2)
        J = np.hstack([of_z, (1 + d) * of_y]) + of_y @ costate + (1 + d) * (of_z @ middle)
        G, Q = G + F @ NG @ F.T, Q + F.T @ costate[:, :len(F)]
        return Step(D + change + D @ change, (G + G.T) / 2, (Q + Q.T) / 2, J, d * (2 + d))

    def before(self, cost: Cost) -> Cost:
        (Y, S), (of_z, of_y) = cost, np.hsplit(self.J, 2)
        end = np.linalg.solve(np.eye(len(Y)) + self.G @ Y, self.F)
        return self.Q + self.F.T @ Y @ end, of_z + of_y @ (Y @ end) + (1 + self.d) * (S @ end)

    def repeated(self, counts: list[int], last: Cost) -> list[Cost]:
        costs, step = [last] * len(counts), self
        for bit in range(max(counts).bit_length()):
            step = step.doubled() if bit else step
            costs = [step.before(cost) if count >> bit & 1 else cost
                     for count, cost in zip(counts, costs)]
        return costs

    def limit(self) -> Cost:
        step = self
        for _ in range(MOST_DOUBLINGS):
            if np.abs(step.F).max() < 1e-12:
                return step.Q, np.hsplit(step.J, 2)[0]
            step = step.doubled()
        return step.Q * np.nan, np.hsplit(step.J, 2)[0]


def continuous_step(A: Array, G: Array, W: Array, cross: Array, rates: Array, time: float) -> Step:
    """For the cost zᵀ W z + 2 ξᵀ cross z. A short step by series and quadrature is doubled."""
    r, scale = len(A), np.sqrt(np.linalg.norm(G) / np.linalg.norm(W)) if G.any() and W.any() else 1
    size = max(np.linalg.norm(A, 1) + np.linalg.norm(G, 1) / scale, np.abs(rates).max(initial=0))
    doublings = max(0, int(np.ceil(np.log2(4 * size * time))))
    h = time / 2**doublings
    terms = [np.eye(2 * r)]
    for k in range(1, 13):
        terms.append(terms[-1] @ np.block([[A, -G], [-W, -A.T]]) * (h / k))
    change = sum(terms[1:])
    Ft = np.linalg.inv(np.eye(r) + change[r:, r:])
    Q = -Ft @ change[r:, :r]
    start = np.block([[np.eye(r), 0 * Q], [Q, Ft]])
    nodes, weights = np.polynomial.legendre.leggauss(4)
    J = sum(h * weight / 2 * np.exp(rates * h * node) * (
        cross @ (sum(term[:r] * node**k for k, term in enumerate(terms)) @ start))
        for node, weight in zip((nodes + 1) / 2, weights))
    step = Step(-(Ft @ change[r:, r:]).T, -change[:r, r:] @ Ft, Q, J, np.expm1(rates * h))
    for _ in range(doublings):
        step = step.doubled()
    return step


@dataclass(frozen=True)
class HeldStep:
    """z ↦ z + D z + B u at the cost [z; u]ᵀ W [z; u] + 2 ξᵀ cross [z; u], while ξ ↦ (1 + d) ξ."""

    D: Array
    B: Array
    W: Array
    cross: Array
    d: Array

    def optimal(self) -> Step:
        r = len(self.D)
        inputs = -np.linalg.solve(self.W[r:, r:], np.hstack([self.W[r:, :r], self.B.T]))
        of_z, of_y = np.hsplit(inputs, 2)
        J = np.hstack([self.cross[:, :r], 0 * self.cross[:, :r]]) + self.cross[:, r:] @ inputs
        return Step(self.D + self.B @ of_z, -self.B @ of_y, self.W[:r, :r] + self.W[:r, r:] @ of_z,
                    J, self.d)

    def gains(self, after: Cost) -> Cost:
        """Their transposes, for z and for the modes."""
        (Y, S), r = after, len(self.D)
        inverse = np.linalg.inv(self.W[r:, r:] + self.B.T @ Y @ self.B)
        return ((self.W[:r, r:] + (np.eye(r) + self.D).T @ Y @ self.B) @ inverse,
                (self.cross[:, r:] + (1 + self.d) * (S @ self.B)) @ inverse)


class Reduction:
    """The equation for z and ξ, and the way back to the user's states."""

    def __init__(self, model: LargeModel, request: Request, accuracy: float) -> None:
        self.model, self.request, plant = model, request, model.plant
        A, E = plant.plain(plant.A), plant.plain(plant.E)
        self.solve_mass, easy = splu(E).solve, E.shape[0] - plant.hard
        if plant.theta is not None:
            A, E = A - E, E + plant.theta * (A - E)
        terminal = plant.E.T @ model.Z0
        if model.weights:
            loads = np.hstack([plant.left.T @ plant.B, A[:, easy:].toarray()])[:easy]
        else:
            A, loads = A.T, (plant.right.T @ np.hstack([plant.C.T, terminal]))[:easy]
        for term in plant.terms.get("A", []):  # On the easy states it is A, E or of rank one.
            rows = plant.plain(term)[:easy, :easy].tocsr()
            if len(changed := np.unique(rows.nonzero()[0])) <= 2:
                loads = np.hstack([loads, rows[changed].toarray().T])
        slowest = 1 / min(request.final_time, plant.time_scale)
        loads = loads[:, np.abs(loads).max(axis=0) > 1e-14 * np.abs(loads).max()]
        self.V = linalg.block_diag(
            response_basis(A[:easy, :easy], E[:easy, :easy], loads, slowest, accuracy),
            np.eye(plant.hard))
        self.metric = sparse.block_diag([E[:easy, :easy], sparse.eye(plant.hard)], "csr")
        self.states = plant.right @ self.V
        tests = plant.left @ self.V
        self.tests = np.linalg.solve(tests.T @ (plant.E @ self.states), tests.T)
        self.rates, self.L, self.T = plant.modes() if model.weights else (
            np.zeros(0), np.zeros((easy, 0)), np.zeros((easy, 0)))
        self.rates = self.rates[:, None]
        self.B, self.C = self.tests @ plant.B, plant.C @ self.states
        self.running = self.cost("state_weight", plant.C.T @ request.Q @ self.C)
        self.last = self.cost("terminal_weight", terminal @ (terminal.T @ self.states))

    def small(self, matrix: Sparse) -> Array:
        return self.tests @ (matrix @ self.states)

    def cost(self, name: str, product: Array) -> Cost:
        if name in self.model.weights:
            product = product + self.model.weights[name][0] @ self.states
        plain = self.model.plant.right.T @ product
        return self.V.T @ plain, self.T.T @ plain[:len(self.T)]

    def lifted(self, covectors: Array) -> Array:
        """F with Fᵀ E x = covectorsᵀ metric x̃, for the user's state x and the plain one x̃."""
        return self.model.plant.left @ self.solve_mass(self.metric @ covectors, "T")

    def gain(self, of_z: Array, of_modes: Array) -> Array:
        covectors, easy = self.V @ of_z, len(self.T)
        if len(of_modes):
            # A mode that grows has no free motion to compare with, but V holds it.
            grows = self.rates[:, 0].real > 0
            of_modes = of_modes.copy()
            of_modes[grows] = self.T[:, grows].T @ (self.metric @ covectors)[:easy]
            covectors[:easy] = (self.L @ of_modes).real
        return (self.model.plant.E.T @ self.lifted(covectors)).T

    def held_step(self) -> HeldStep:
        plant, (W, cross), (r, inputs) = self.model.plant, self.running, self.B.shape
        W, cross = linalg.block_diag(W, self.request.R), np.pad(cross, ((0, 0), (0, inputs)))
        if plant.theta is not None:
            return HeldStep(self.small(plant.A - plant.E), self.B, W, cross,
                            self.rates / (1 - plant.theta * self.rates))
        A = np.pad(np.hstack([self.small(plant.A), self.B]), ((0, inputs), (0, 0)))
        step = continuous_step(A, 0 * A, W, cross, self.rates, self.model.period)
        return HeldStep(step.D[:r, :r], step.D[:r, r:], step.Q, np.hsplit(step.J, 2)[0], step.d)

    def in_steps(self, times: Array) -> list[tuple[Array, Array]]:
        held = self.held_step()
        step, infinite = held.optimal(), np.isinf(times[0])
        costs = [step.limit()] if infinite else step.repeated(
            [round(t / self.model.period) - 1 for t in times], self.last)
        later = [step.before(cost) for cost in costs]
        # A filter's gain comes from X at its own time, a regulator's from X one step before.
        return [(Y, self.gain(*held.gains(cost)))
                for (Y, _), cost in zip(later, later if self.model.is_filter else costs)]

    def continuous(self, times: Array) -> list[tuple[Array, Array]]:
        infinite, weighted = np.isinf(times[0]), self.B @ np.linalg.inv(self.request.R)
        unit = self.model.plant.time_scale if infinite else times[-1] / self.request.steps / FINEST
        step = continuous_step(self.small(self.model.plant.A), weighted @ self.B.T, *self.running,
                               self.rates, unit)
        costs = [step.limit()] if infinite else step.repeated([round(t / unit) for t in times],
                                                              self.last)
        return [(Y, self.gain(Y @ weighted, S @ weighted)) for Y, S in costs]

    def varying(self, times: Array, accuracy: float) -> list[tuple[Array, Array]]:
        """By Runge-Kutta steps from corner to corner."""
        model, T, inverse = self.model, times[-1], np.linalg.inv(self.request.R)
        project = {"A": self.small, "B": lambda B: self.tests @ B, "C": lambda C: C @ self.states}
        base = {"A": self.small(model.plant.A), "B": self.B, "C": self.C}
        terms = {name: np.array([*map(project[name], terms)])
                 for name, terms in model.plant.terms.items()}
        tables = {name: table if model.is_filter else np.c_[T - table[:, 0], table[:, 1:]][::-1]
                  for name, table in model.tables.items()}

        def matrices(t: float) -> list[Array]:
            found = dict(base)
            for name, table in tables.items():
                shares = [np.interp(t, table[:, 0], column) for column in table.T[1:]]
                found[name] = base[name] + np.tensordot(shares, terms[name], 1)
            return list(found.values())

        def slope(t: float, y: Array, start: float, end: float) -> Array:
            A, B, C = matrices(np.clip(t, np.nextafter(start, end), np.nextafter(end, start)))
            Y = y.reshape(A.shape)
            half = Y @ A + (C.T @ self.request.Q @ C - Y @ B @ inverse @ (Y @ B).T) / 2
            return (half + half.T).ravel()

        corners = np.concatenate([times, *(table[:, 0] for table in tables.values())])
        Y, start, found = self.last[0], 0.0, []
        for end in np.unique(corners[(corners > 0) & (corners <= T)]):
            size = max(np.abs(Y).max(), np.abs(self.running[0]).max() * min(end, T / 1000))
            Y = solve_ivp(slope, (start, end), Y.ravel(), "DOP853", [end], args=(start, end),
                          rtol=accuracy / 10, atol=1e-3 * accuracy * size).y.reshape(Y.shape)
            if (start := end) in times:
                found.append((Y, self.gain(Y @ matrices(end)[1] @ inverse, np.zeros(0))))
        return found


def solve(model: LargeModel, request: Request, times: Array, probes: Array,
          accuracy: float) -> dict[str, Array]:
    """The gain K and, if the weights have low rank, X times the probes. The last time is T."""
    with np.errstate(all="ignore"):
        reduction = Reduction(model, request, accuracy)
        pairs = (reduction.varying(times, accuracy) if model.tables else
                 reduction.in_steps(times) if model.period else reduction.continuous(times))
    answer = {"K": np.array([K for _, K in pairs])}
    if not model.weights:
        Z = reduction.lifted(reduction.V)
        answer["X"] = np.array([Z @ (Y @ (Z.T @ probes)) for Y, _ in pairs])
    return answer
