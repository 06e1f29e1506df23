"""A Riccati equation as the command takes it, and the quantities by which a solution is judged."""
from dataclasses import dataclass

import numpy as np

from double_double import Array, Wide, wide
from runs import relative_errors

# The first stored time is halved so often for the times before it.
HALVINGS = (12, 6, 1)


@dataclass(frozen=True)
class Equation:
    """`matrices` go by the names of the command's options; A, B and C are needed."""

    matrices: dict[str, Array]
    final_time: float
    steps: int = 4
    form: str = "control"

    @property
    def stored_times(self) -> Array:
        if np.isinf(self.final_time):
            return np.array([np.inf])
        return np.arange(self.steps + 1) * self.final_time / self.steps

    @property
    def times(self) -> Array:
        """Those, three before the first, and one in the middle of the last interval."""
        if np.isinf(self.final_time):
            return self.stored_times
        _, first, *others, last = self.stored_times
        return np.r_[0, first / 2.0**np.array(HALVINGS), first, others, last - first / 2, last]

    def as_control(self) -> dict[str, Wide]:
        """The matrices with their defaults. Those of a filter are of its dual."""
        given = dict(self.matrices)
        n = len(given["A"])
        given.setdefault("E", np.eye(n))
        if self.form == "filter":
            given.update(A=given["A"].T, E=given["E"].T, B=given["C"].T, C=given["B"].T)
        given.setdefault("Q", np.eye(len(given["C"])))
        given.setdefault("R", np.eye(given["B"].shape[1]))
        if "Z0" not in given:
            given.setdefault("X0", np.zeros((n, n)))
        return {name: wide(matrix) for name, matrix in given.items()}


@dataclass(frozen=True)
class Series:
    """X, X B and K = R⁻¹ Bᵀ X E at the equation's times, each rounded only after it was formed."""

    X: Array
    XB: Array
    K: Array

    @staticmethod
    def of(solutions: list[Wide], data: dict[str, Wide],
           products: list[Wide] | None = None) -> "Series":
        products = products or [X @ data["B"] for X in solutions]
        gains = [data["R"].solve(XB.T @ data["E"]) for XB in products]
        return Series(*(np.array([matrix.rounded for matrix in matrices])
                        for matrices in (solutions, products, gains)))

    def errors(self, wanted: "Series", equation: Equation,
               vanishing_gain: bool = False) -> dict[str, Array]:
        """Relative Frobenius errors. A gain that is said to vanish counts against its peak."""
        return {name: relative_errors(found, getattr(wanted, name), equation.times,
                                      equation.stored_times[:2][-1], vanishing_gain and name != "X")
                for name, found in vars(self).items()}
