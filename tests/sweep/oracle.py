"""The solution of the full equation, by doubling its flow in double-double arithmetic.

Over a step the flow is X ↦ Q + Fᵀ X (I + G X)⁻¹ F. The first step is shorter than the fastest rate,
which may be 1e35 times the slowest, so F − I is carried and not F.
"""
import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import linalg

from double_double import Array, Wide, block, wide
from equation import HALVINGS, Equation, Series

MOST_DOUBLINGS = 400


@dataclass(frozen=True)
class Answer:
    """`uncertainty` is the relative difference from a second computation.

    That starts from another step, and from data whose entries are changed by up to 1e-16 of their
    size, R apart. So it is also large for a problem that its data do not determine.
    """

    series: Series
    uncertainty: float


@dataclass(frozen=True)
class Flow:
    D: Wide  # F − I
    G: Wide
    Q: Wide

    @property
    def identity(self) -> Wide:
        return wide(np.eye(self.D.rows))

    @property
    def F(self) -> Wide:
        return self.identity + self.D

    def at_rest(self) -> bool:
        return bool(np.abs(self.F.rounded).max() < 1e-30)

    def doubled(self) -> "Flow":
        D, G, Q, F, n = self.D, self.G, self.Q, self.F, self.D.rows
        GQ = G @ Q
        both = (self.identity + GQ).solve(block([[D - GQ, G]]))
        change, NG = both[:, :n], both[:, n:]  # N F − I and N G, for N = (I + G Q)⁻¹
        return Flow(D + change + D @ change, (G + F @ NG @ F.T).symmetric(),
                    (Q + F.T @ (Q @ (self.identity + change))).symmetric())

    def __call__(self, X: Wide) -> Wide:
        return (self.Q + self.F.T @ X @ (self.identity + self.G @ X).solve(self.F)).symmetric()


def first_flow(H: Wide) -> Flow:
    """From the (4, 4) Padé approximant of exp(H), which for ‖H‖ < 0.01 is right to 1e-23 of H."""
    n, identity, square = H.rows // 2, wide(np.eye(H.rows)), H @ H
    odd = H @ (identity * 840 + square * 20)
    even = identity * 1680 + square * 180 + square @ square
    change = (even - odd).solve(odd * 2)
    corner = wide(np.eye(n)) + change[:n, :n]
    D = -corner.solve(change[:n, :n])
    return Flow(D, corner.solve(change[:n, n:]).symmetric(),
                (change[n:, :n] + change[n:, :n] @ D).symmetric())


def balancing(H: Array) -> Array:
    """Powers of two for the states, which shrink the Hamiltonian and guide the pivoting."""
    n = len(H) // 2
    scale = linalg.lapack.dgebal(np.abs(H - np.diag(np.diag(H))), scale=1, permute=0)[3]
    return 2**np.round(np.log2(scale[:n] / scale[n:]) / 2)


def integrate(equation: Equation, data: dict[str, Wide], first_step: float) -> Series:
    """`first_step` is in units of the fastest time scale."""
    A, C = (data["E"].T.solve(data[name].T).T for name in "AC")
    S, W = data["B"] @ data["R"].solve(data["B"].T), C.T @ data["Q"] @ C
    H = block([[-A, S], [W, A.T]])
    units = balancing(H.rounded)
    both = np.r_[units, 1 / units]
    H = H * (both / both[:, None])
    step = first_step / (np.linalg.norm(H.rounded, 1) or 1)

    infinite = np.isinf(equation.final_time)
    if infinite:
        doublings = MOST_DOUBLINGS
    else:
        first_stored = equation.stored_times[1]
        doublings = max(*HALVINGS, int(np.ceil(np.log2(first_stored / step))))
        step = first_stored / 2.0**doublings
    flow, shorter = first_flow(H * step), []
    for halvings in range(doublings, 0, -1):
        if halvings in HALVINGS:
            shorter.append(flow)
        if not flow.at_rest() and np.isfinite(flow.D.rounded).all():
            flow = flow.doubled()

    squares = np.outer(units, units)
    if infinite:  # The limit stabilises only if F vanishes, for which C must see what is unstable.
        solutions = [flow.Q * (1.0 if flow.at_rest() else np.nan)]
    else:
        stored = [(data["Z0"] @ data["Z0"].T if "Z0" in data else data["X0"]) * squares]
        for _ in range(equation.steps):
            stored.append(flow(stored[-1]))
        solutions = [stored[0], *(part(stored[0]) for part in shorter), *stored[1:-1],
                     shorter[-1](stored[-2]), stored[-1]]
    return Series.of([X * (1 / squares) for X in solutions], data)


def perturbed(data: dict[str, Wide]) -> dict[str, Wide]:
    random = np.random.RandomState(0)
    changed = {name: matrix.plus_multiple(matrix, random.uniform(-1e-16, 1e-16,
                                                                 matrix.rounded.shape))
               for name, matrix in data.items()}
    changed.update({name: changed[name].symmetric() for name in ("Q", "X0") if name in changed})
    return {**changed, "R": data["R"]}


def solve(equation: Equation) -> Answer:
    data = equation.as_control()
    with np.errstate(all="ignore"):
        series = integrate(equation, data, 0.01)
        other = integrate(equation, perturbed(data), 0.003)
        return Answer(series, float(np.max([*other.errors(series, equation).values()])))


def solve_cached(equation: Equation, folder: Path) -> Answer:
    """The file is named by the data, so a change to the generator cannot leave it stale."""
    key = hashlib.sha256(equation.times.tobytes() + equation.form.encode())
    for name, matrix in sorted(equation.matrices.items()):
        key.update(f"{name}{matrix.shape}".encode() + matrix.tobytes())
    path = folder / f"{key.hexdigest()[:24]}.npz"
    if not path.exists():
        answer = solve(equation)
        folder.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}.npz")
        np.savez(partial, uncertainty=answer.uncertainty, **vars(answer.series))
        partial.rename(path)
    with np.load(path) as file:
        return Answer(Series(file["X"], file["XB"], file["K"]), float(file["uncertainty"]))
