"""A Riccati equation as the command takes it, and the quantities by which a solution is judged."""
from dataclasses import dataclass

import numpy as np

from double_double import Array, Wide, wide


@dataclass(frozen=True)
class Equation:
    """`matrices` go by the names of the command's options; A, B and C are needed."""

    matrices: dict[str, Array]
    final_time: float
    steps: int = 4
    form: str = "control"

    @property
    def times(self) -> Array:
        if np.isinf(self.final_time):
            return np.array([np.inf])
        return np.arange(self.steps + 1) * self.final_time / self.steps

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
    """X, X B and K = R⁻¹ Bᵀ X E at the stored times, each rounded only after it was formed."""

    X: Array
    XB: Array
    K: Array

    @staticmethod
    def of(solutions: list[Wide], data: dict[str, Wide]) -> "Series":
        products = [X @ data["B"] for X in solutions]
        gains = [data["R"].solve(XB.T @ data["E"]) for XB in products]
        return Series(*(np.array([matrix.rounded for matrix in matrices])
                        for matrices in (solutions, products, gains)))

    def errors(self, wanted: "Series", vanishing_gain: bool = False) -> Array:
        """Relative Frobenius errors, in a row for each of X, X B and K and a column for each time.

        What is zero, and a gain that is said to vanish, counts against its largest size.
        """
        return np.array([relative_errors(self.X, wanted.X, False),
                         relative_errors(self.XB, wanted.XB, vanishing_gain),
                         relative_errors(self.K, wanted.K, vanishing_gain)])


def relative_errors(found: Array, wanted: Array, against_largest: bool) -> Array:
    sizes = np.linalg.norm(wanted, axis=(1, 2))
    sizes = np.where((sizes == 0) | against_largest, sizes.max() or 1, sizes)
    errors = np.linalg.norm(found - wanted, axis=(1, 2)) / sizes
    return np.where(np.isnan(errors), np.inf, errors)
