"""Dense answers for games and placement, from the Hamiltonian of x' = A x + B u + W w."""

import numpy as np
import scipy.linalg
from oracles import Array


def plate(grid: int, growth: float = 0.0) -> tuple[Array, Array]:
    """A for heat in a wind on the unit square, and the points."""
    h, unit = 1 / (grid + 1), np.eye(grid)
    line = 0.05 * (np.eye(grid, k=1) - 2 * unit + np.eye(grid, k=-1)) / h**2
    wind = 0.2 * (np.eye(grid, k=-1) - unit) / h
    x, y = np.meshgrid(*2 * [h * np.arange(1, grid + 1)])
    a = np.kron(unit, line + wind) + np.kron(line, unit) + growth * np.eye(grid**2)
    return a, np.column_stack([x.ravel(), y.ravel()])


def spots(points: Array, count: int, seed: int) -> Array:
    centres = np.random.default_rng(seed).uniform(0.1, 0.9, (count, 2))
    return np.exp(-40 * ((points[:, None] - centres) ** 2).sum(axis=2))


def dense_game(
    a: Array, b: Array, c: Array, w: Array | None = None, horizon: float = np.inf,
    z0: Array | None = None, steps: int = 200,
) -> Array | None:
    """X at the horizon, or None if there is none."""
    n = len(a)
    hamiltonian = np.block([[-a, b @ b.T - (0 if w is None else w @ w.T)], [c.T @ c, a.T]])

    def semidefinite(x: Array) -> bool:
        return bool(np.linalg.eigvalsh(x + x.T)[0] >= -1e-8 * abs(x).max())

    if np.isinf(horizon):
        t, q, _ = scipy.linalg.schur(hamiltonian, sort="rhp")
        x = np.linalg.solve(q[:n, :n].T, q[n:, :n].T)
        return x if np.diag(t)[:n].min() > 1e-7 and semidefinite(x) else None
    step = np.eye(2 * n)  # By its series, since SciPy's expm may lose digits.
    for order in range(30, 0, -1):
        step = np.eye(2 * n) + hamiltonian @ step * (horizon / steps / order)
    x = np.zeros((n, n)) if z0 is None else z0 @ z0.T
    for _ in range(steps):
        image = step[:, :n] + step[:, n:] @ x
        if not semidefinite(x := np.linalg.solve(image[:n].T, image[n:].T)):
            return None
    return x
