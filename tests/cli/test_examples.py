"""The library examples give the right numbers."""
import numpy as np
import pytest
from scipy import linalg


def last_number(run):
    assert run.stdout.startswith("CONVERGED")
    return float(run.stdout.split()[-1])


def rod_cost():
    """By X(T) = X∞ + Φᵀ (D⁻¹ + G − Φ G Φᵀ)⁻¹ Φ with D = −X∞, for the closed loop's Φ and G."""
    n, weight, horizon = 200, 0.1, 5
    A = 1e3 * (np.eye(n, k=-1) - 2 * np.eye(n) + np.eye(n, k=1))
    B, C = 1e3 * np.eye(n, 1), np.eye(1, n, n // 2)
    limit, S = linalg.solve_continuous_are(A, B, C.T @ C, weight), B @ B.T / weight
    closed = A - S @ limit
    gramian, flow = linalg.solve_continuous_lyapunov(closed, -S), linalg.expm(horizon * closed)
    middle = np.eye(n) - limit @ (gramian - flow @ gramian @ flow.T)
    return (limit - flow.T @ np.linalg.solve(middle, limit) @ flow).sum()


@pytest.mark.parametrize("ranks", [1, 2])
def test_minimal(program, ranks):
    run = program("example_minimal")("-dre_rtol", 1e-8, ranks=ranks)
    assert last_number(run) == pytest.approx(rod_cost(), rel=1e-6)


@pytest.mark.parametrize("ranks", [1, 2])
def test_matrix_free(program, ranks):
    rates = np.arange(1, 1001.0) ** 2
    sums = rates[:, None] + rates
    run = program("example_matrix_free")("-dre_rtol", 1e-8, ranks=ranks)
    assert last_number(run) == pytest.approx((-np.expm1(-sums) / sums).sum(), rel=1e-6)
