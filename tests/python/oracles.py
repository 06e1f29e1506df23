"""Independent answers: the dense equations as written, integrated by Runge–Kutta."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Model:
    """E x' = A x + B u, y = C x + D u, with the running cost yᵀQy + 2yᵀNu + uᵀRu."""

    A: Array
    E: Array
    B: Array
    C: Array
    D: Array
    Q: Array
    R: Array
    N: Array
    Z0: Array

    def input_weight(self) -> Array:
        return self.R + self.D.T @ self.Q @ self.D + self.D.T @ self.N + self.N.T @ self.D

    def gain(self, X: Array) -> Array:
        cross = (self.Q @ self.D + self.N).T @ self.C
        return np.linalg.solve(self.input_weight(), self.B.T @ X @ self.E + cross)

    def riccati(self, final_time: float) -> Callable[[float], Array]:
        inverse = np.linalg.inv(self.E)

        def slope(X: Array) -> Array:
            K, linear = self.gain(X), self.A.T @ X @ self.E
            rest = self.C.T @ self.Q @ self.C - K.T @ self.input_weight() @ K
            return inverse.T @ (linear + linear.T + rest) @ inverse

        return integrate(slope, self.Z0 @ self.Z0.T, final_time)


def random_model(n: int = 12) -> Model:
    """Nothing in it is symmetric or square that need not be, so a wrong transpose shows."""
    normal = np.random.default_rng(5).standard_normal
    return Model(
        A=normal((n, n)) / np.sqrt(n) - np.diag(np.linspace(0.5, 6, n)),
        E=np.eye(n) + 0.05 * normal((n, n)),
        B=normal((n, 2)),
        C=normal((3, n)),
        D=0.2 * normal((3, 2)),
        Q=np.array([[2, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 1.5]]),
        R=np.array([[3, 1], [1, 2.0]]),
        N=0.2 * normal((3, 2)),
        Z0=0.5 * normal((n, 2)),
    )


def integrate(
    slope: Callable[[Array], Array], start: Array, final_time: float, rtol: float = 1e-12
) -> Callable[[float], Array]:
    solution = solve_ivp(
        lambda _, x: slope(x.reshape(start.shape)).ravel(),
        (0, final_time),
        start.ravel(),
        method="DOP853",
        rtol=rtol,
        atol=1e-3 * rtol,
        dense_output=True,
    )
    assert solution.success
    return lambda t: solution.sol(t).reshape(start.shape)


def relative_error(got: Array, want: Array) -> float:
    assert got.shape == want.shape
    return float(np.linalg.norm(got - want) / np.linalg.norm(want))
