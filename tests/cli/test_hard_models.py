"""Models on which a stop test is easily fooled, against the flow of the full equation."""
import numpy as np
import pytest
from scipy import linalg, sparse
from structures import flow

STEPS = 8


def full_flow(final_time, A, B, C, Z0=None, E=None):
    """X at the stored times, from the Hamiltonian's Taylor series and dense doubling."""
    n = len(A)
    inverse = np.eye(n) if E is None else np.linalg.inv(E)
    A, C = A @ inverse, C @ inverse
    scale = linalg.matrix_balance(A, permute=False, separate=True)[1][0]
    A, B, C = A * scale / scale[:, None], B / scale[:, None], C * scale
    unit = np.linalg.norm(C) / np.linalg.norm(B) or 1
    H = np.block([[-A, unit * B @ B.T], [C.T @ C / unit, A.T]]) * final_time / STEPS
    doublings = max(0, int(np.log2(np.linalg.norm(H, 1))) + 1)
    P = term = np.eye(2 * n)
    for i in range(1, 20):
        term = term @ H / (i * 2**doublings)
        P = P + term
    F = np.linalg.inv(P[:n, :n])
    G, Q = F @ P[:n, n:], P[n:, :n] @ F
    for _ in range(doublings):
        N = np.linalg.inv(np.eye(n) + G @ Q)
        F, G, Q = F @ N @ F, G + F @ N @ G @ F.T, Q + F.T @ Q @ N @ F
    both = np.outer(scale, scale)
    X = [np.zeros((n, n)) if Z0 is None else Z0 @ Z0.T * both / unit]
    for _ in range(STEPS):
        X.append(Q + F.T @ X[-1] @ np.linalg.solve(np.eye(n) + G @ X[-1], F))
    return np.array(X) * unit / both


def band(n, below, middle, above):
    return below * np.eye(n, k=-1) + middle * np.eye(n) + above * np.eye(n, k=1)


def heat(n):
    return band(n, 1, -2, 1) * (n + 1)**2


def uniform(seed, *shape):
    return np.random.RandomState(seed).rand(*shape)


def bump(n, centre):
    return np.exp(-((np.linspace(0, 1, n) - centre) / 0.1)**2)


def with_oscillator(growth):
    return linalg.block_diag(heat(118), [[growth, 4000], [-4000, growth]])


def faint(seed, weight):
    return np.r_[uniform(seed, 118), weight, 0]


def string(m=50):
    mass, stiffness, zero = band(m, 1, 4, 1) / (6 * m), -band(m, 1, -2, 1) * m, np.zeros(m)
    A = np.block([[0 * mass, np.eye(m)], [-stiffness, -1e-3 * stiffness - 0.1 * mass]])
    return dict(A=A, E=linalg.block_diag(np.eye(m), mass),
                B=np.r_[zero, mass @ bump(m, 0.3)][:, None], C=np.r_[bump(m, 0.7), zero][None])


def plain(A):
    return dict(A=A, B=uniform(1, len(A), 2), C=uniform(2, 1, len(A)), Z0=uniform(3, len(A), 1))


B = uniform(1, 120, 1)
MODELS = {
    "oscillator in X0": (2, dict(A=with_oscillator(-0.1), B=B, C=np.zeros((1, 120)),
                                 Z0=faint(2, 1e-2)[:, None])),
    "faint oscillator": (1000, dict(A=with_oscillator(-1e-3), B=B, C=faint(2, 1e-3)[None])),
    "faint unstable oscillator": (2, dict(A=with_oscillator(4), B=B, C=faint(2, 1e-3)[None])),
    "faint unstable mode": (1, dict(A=linalg.block_diag(heat(119), 18), B=B,
                                    C=np.r_[uniform(2, 119), 1e-8][None])),
    "string with a mass matrix": (10, string()),
    "transport": (2, plain(band(120, 120, -120, 0))),
    "short horizon": (1e-9, plain(heat(120))),
    "long horizon": (1e9, plain(heat(120))),
    "tiny X0": (1, {**plain(heat(120)), "Z0": 1e-9 * uniform(3, 120, 1)}),
}


def assert_accurate(result, wanted, B):
    assert result.error(wanted) < 1e-6
    for found, X in zip(result.X, wanted):
        assert np.linalg.norm((found - X) @ B) <= 1e-6 * np.linalg.norm(X @ B)


def solve(pdre, final_time, model, *options, **run):
    return pdre.solve(*pdre.save(**model), "-dre_final_time", final_time, "-dre_steps", STEPS,
                      *options, **run)


@pytest.mark.parametrize("name", MODELS)
def test_the_tolerance_is_met(pdre, name):
    final_time, model = MODELS[name]
    assert_accurate(solve(pdre, final_time, model), full_flow(final_time, **model), model["B"])


def test_states_in_very_different_units(pdre):
    model = plain(heat(120) + band(120, -500, 0, 500))
    units = 10**(10 * uniform(4, 120) - 5)
    scaled = dict(A=model["A"] * units / units[:, None], B=model["B"] / units[:, None],
                  C=model["C"] * units, Z0=model["Z0"] * units[:, None])
    wanted = full_flow(1, **model) * np.outer(units, units)
    assert_accurate(solve(pdre, 1, scaled, ranks=2), wanted, scaled["B"])


@pytest.mark.parametrize("tolerance", [("-dre_rtol", 1e-16),
                                       ("-dre_stop", "residual", "-dre_atol", 1e-30)])
def test_a_tolerance_out_of_reach_ends_early_with_the_best_result(pdre, tolerance):
    A = np.kron(np.eye(18), heat(18)) + np.kron(heat(18), np.eye(18))
    model = dict(A=1e6 * A, E=1e6 * np.eye(324), B=1e6 * uniform(1, 324, 1), C=uniform(2, 1, 324))
    result = solve(pdre, 1, model, *tolerance, status=3)
    assert result.attrs["reason"] == "DIVERGED_STAGNATION"
    assert result.attrs["iterations"] < 120
    assert result.error(full_flow(1, **model)) < 1e-10


def test_a_resumed_run_may_hold_more_factorizations(pdre):
    final_time, model = MODELS["long horizon"]
    keep = ("-dre_checkpoint", "kept.h5")
    solve(pdre, final_time, model, *keep, "-dre_poles", "5,50,500,5000", "-dre_max_it", 7,
          "-dre_max_factorizations", 2, status=3)
    result = solve(pdre, final_time, model, *keep, "-dre_resume")
    assert_accurate(result, full_flow(final_time, **model), model["B"])


def test_a_basis_that_improves_slowly_goes_on(pdre):
    """A mixed formulation with an indefinite E. Sine modes split it into blocks of two."""
    n = 60
    line = sparse.diags([1, -2, 1], [-1, 0, 1], (n, n))
    mass = sparse.identity(n) + line / 6
    L, M = sparse.kronsum(line, line), sparse.kron(mass, mass)
    ones = np.ones((2 * n * n, 1))
    result = pdre.solve(*pdre.save(A=sparse.block_diag([L, M]), B=ones, C=ones.T,
                                   E=sparse.bmat([[1e-3 * (M - L), M], [M, None]])),
                        "-dre_steps", 1)

    angles = np.pi * np.arange(1, n + 1, 2) / (n + 1)
    rates, weights = 2 * np.cos(angles) - 2, np.sqrt(2 / (n + 1)) / np.tan(angles / 2)
    blocks, inputs, outputs = [], [], []
    for i, j in zip(*np.triu_indices(len(angles))):
        k, m = rates[i] + rates[j], (1 + rates[i] / 6) * (1 + rates[j] / 6)
        inverse = np.linalg.inv([[1e-3 * (m - k), m], [m, 0]])
        outputs.append(weights[i] * weights[j] * np.sqrt(1 + (i != j)) * np.ones(2))
        blocks.append(inverse @ np.diag([k, m]))
        inputs.append(inverse @ outputs[-1])
    b, c = np.concatenate(inputs), np.concatenate(outputs)
    cost = flow(linalg.block_diag(*blocks), np.outer(b, b), np.outer(c, c), 1)[2]
    seen = result.V.T @ ones
    assert (seen.T @ result.Y[-1] @ seen).item() == pytest.approx(b @ cost @ b, rel=3e-6)


def test_a_result_is_compressed_beyond_half_the_digits(pdre):
    line, unit = heat(14) + band(14, -60, 0, 60), np.eye(14)
    model = plain(np.kron(line, unit) + np.kron(unit, heat(14)))
    result = pdre.solve(*pdre.save(**model), "-dre_final_time", 0.05, "-dre_steps", STEPS,
                        "-dre_rtol", 1e-10)
    columns, kept = result["reduced/compression"].shape
    assert kept < columns
    assert result.error(full_flow(0.05, **model)) < 1e-10
