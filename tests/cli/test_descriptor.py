"""Descriptor systems of index 1 and 2, against their deflating subspaces."""
import re

import numpy as np
import pytest
from dense_regulator import gain_error, ordinary, regulator, riccati
from scipy import linalg

N, M = 30, 6
STEPS = ("-dre_steps", 4)


def parts():
    random = np.random.default_rng(3)
    mass = (4 * np.eye(N) + np.eye(N, k=1) + np.eye(N, k=-1)) / 6
    drift = 7 * np.eye(N, k=-1) - 10 * np.eye(N) + 4 * np.eye(N, k=1)
    return random, mass, drift, random.standard_normal((N, M))


def model(kind):
    """E, A, B and C. The inputs and outputs reach whatever they may."""
    random, mass, drift, G = parts()
    E, zero = linalg.block_diag(mass, np.zeros((M, M))), np.zeros((M, M))
    B, C = random.standard_normal((N + M, 2)), random.standard_normal((3, N + M))
    if kind.startswith("index 1"):
        A = np.block([[drift, G], [random.standard_normal((M, N)), 5 * np.eye(M)]])
    elif kind.startswith("boundary"):
        A = np.block([[drift, G], [0 * G.T, np.eye(M)]])
        E[:N, N:] = 0.1 * G * (kind == "boundary rows alone")
    else:
        constraints = G.T + random.standard_normal((M, N)) * (kind == "oblique")
        A = np.block([[drift, G], [constraints, zero]])
        (C[:, N:] if kind == "inputs in the constraints" else B[N:])[:] = 0
    if kind == "index 2 with boundary rows":
        E[:3], A[:3], C[:, N:] = 0, np.eye(N + M)[:3], 0
    if kind.endswith("shuffled"):
        rows, columns = random.permutation(N + M), random.permutation(N + M)
        E, A, B, C = E[rows][:, columns], A[rows][:, columns], B[rows], C[:, columns]
    return {"E": E, "A": A, "B": B, "C": C}


KINDS = ["index 1", "index 1 shuffled", "boundary rows alone", "boundary rows and columns",
         "index 2", "index 2 shuffled", "oblique", "inputs in the constraints",
         "index 2 with boundary rows"]


@pytest.mark.parametrize("kind", KINDS)
def test_gain_and_costs(pdre, kind):
    system = model(kind)
    result = pdre.solve(*pdre.save(**system), *STEPS, "-lqr_x0", "ones",
                        ranks=1 + 2 * (KINDS.index(kind) % 3 == 1))
    gains, cost = regulator(**system, final_time=1)
    assert gain_error(result.path, gains) < 3e-6
    assert result["lqr/cost"] == pytest.approx(cost.sum(), rel=3e-6)
    assert result["lqr/achieved_cost"] == pytest.approx(cost.sum(), rel=1e-4)
    assert "x0 breaks the constraints" in result.run.stdout


@pytest.mark.parametrize("kind", ["index 1", "boundary rows alone", "index 2"])
def test_filter(pdre, kind):
    system = model(kind)
    if kind == "index 2":
        system["C"][:, N:] = 0
    result = pdre.solve(*pdre.save(**system), *STEPS, "-dre_form", "filter")
    E, A, B, C = system.values()
    assert gain_error(result.path, regulator(E.T, A.T, C.T, B.T, 1)[0]) < 3e-6
    (a, b, c, d), _, V = ordinary(**system)
    states = slice(N if kind == "index 2" else None)
    covariance = (V @ riccati(a.T, c.T, b.T, d.T, 1)[0][-1] @ V.T)[states, states]
    assert linalg.norm(result.X[-1][states, states] - covariance) < 3e-6 * linalg.norm(covariance)


@pytest.mark.parametrize("kind", ["index 1", "index 2"])
def test_an_unstable_model_on_the_infinite_horizon(pdre, kind):
    system = model(kind)
    rightmost = np.sort(linalg.eigvals(ordinary(**system)[0][0]).real)[-2]
    system["A"] -= (rightmost - 0.2) * system["E"]
    result = pdre.solve(*pdre.save(**system), "-dre_final_time", "inf", "-lqr_x0", "ones")
    gains, cost = regulator(**system, final_time=np.inf)
    assert gain_error(result.path, gains) < 3e-6
    assert result["lqr/achieved_cost"] == pytest.approx(cost.sum(), rel=1e-4)


def test_the_scale_of_a_constraint_is_arbitrary(pdre):
    system = model("index 1")
    gains, _ = regulator(**system, final_time=1)
    scales = np.r_[np.ones(N), np.logspace(-20, 20, M)][:, None]
    system.update(A=scales * system["A"], B=scales * system["B"])
    assert gain_error(pdre.solve(*pdre.save(**system), *STEPS).path, gains) < 3e-6


@pytest.mark.parametrize("mass", [0, 1])
def test_a_penalty_beside_a_pressure_is_a_constraint(pdre, mass):
    system = model("index 2 with boundary rows")
    gains, cost = regulator(**system, final_time=1)
    penalised = model("index 2")
    penalised["C"], penalised["B"] = system["C"], system["B"].copy()
    penalised["A"][range(3), range(3)] = -1e30
    penalised["B"][:3] *= -1e30
    penalised["E"][:3] *= mass
    result = pdre.solve(*pdre.save(**penalised), *STEPS, "-lqr_x0", "ones")
    assert gain_error(result.path, gains) < 3e-6
    assert result["lqr/achieved_cost"] == pytest.approx(cost.sum(), rel=1e-4)


def test_a_weakly_stabilised_pressure_with_an_open_level(pdre):
    system = model("index 2")
    system["C"][:, N:] = 0
    gains, _ = regulator(**system, final_time=1)
    G = system["A"][:N, N:] @ (np.eye(M, M + 1) - np.eye(M, M + 1, 1))
    words = pdre.save(E=linalg.block_diag(system["E"], 0),
                      A=np.block([[system["A"][:N, :N], G], [G.T, 1e-7 * G.T @ G]]),
                      B=np.r_[system["B"], [[0, 0]]], C=np.c_[system["C"], np.zeros(3)])
    assert gain_error(pdre.solve(*words, *STEPS).path, gains, slice(N + M)) < 3e-6


@pytest.mark.parametrize("ranks", [1, 3])
def test_g_with_dependent_columns_and_a_terminal_cost(pdre, ranks):
    random, mass, drift, G = parts()
    whole, Z0 = model("index 2"), random.standard_normal((N, 1))
    whole["C"][:, N:] = 0
    terminal = linalg.block_diag(mass @ Z0 @ Z0.T @ mass, np.zeros((M, M)))
    gains, _ = regulator(**whole, final_time=1, terminal=terminal)
    words = pdre.save(E=mass, A=drift, B=whole["B"][:N], C=whole["C"][:, :N], Z0=Z0,
                      G=np.c_[G, G[:, :2] * 3, G.sum(axis=1), np.zeros(N)],
                      lqr_x0=linalg.null_space(G.T)[:, :1])
    result = pdre.solve(*words, *STEPS, ranks=ranks)
    assert gain_error(result.path, [gain[:, :N] for gain in gains]) < 3e-6
    assert "x0 breaks" not in result.run.stdout


def test_tracking_with_feedthrough_and_from_a_result(pdre):
    words = (*pdre.save(**model("index 1")), "-lqr_x0", "zeros", "-lqr_reference", "1,2,3")
    fresh = pdre.solve(*words, *STEPS)
    again = pdre.solve(*words, "-result", fresh.path, output="again.h5")
    for result in fresh, again:
        assert result["lqr/achieved_cost"] == pytest.approx(fresh["lqr/cost"], rel=1e-4)


def test_the_built_in_flow_resumes_on_other_ranks(pdre):
    flow = ("-model", "flow", "-model_grid", 12, *STEPS, "-dre_checkpoint", "state.h5")
    pdre(*flow, "-dre_max_it", 4, status=3)
    result = pdre.solve(*flow, "-dre_resume", "-lqr_x0", "random", ranks=2)
    assert "resuming" in result.run.stdout and len(result.V) == 12 * 34
    assert result["lqr/achieved_cost"] == pytest.approx(result["lqr/cost"], rel=1e-4)


def test_other_structures_are_refused_by_name(pdre):
    _, mass, drift, G = parts()
    unit, zero = np.eye(N), np.zeros((N, N))

    def refusal(E, A, *options, B=None, C=None):
        B = np.eye(len(A), 1) if B is None else B
        return pdre.refuses(*pdre.save(E=E, A=A, B=B, C=B.T if C is None else C), *options)

    mechanical = np.block([[zero, unit, 0 * G], [drift, -unit, G], [G.T, 0 * G.T, 0 * G.T @ G]])
    assert "index 3" in refusal(linalg.block_diag(unit, mass, np.zeros((M, M))), mechanical)
    assert "singular pencil" in refusal(np.diag([1., 0]), np.array([[-1., 1], [0, 0]]).T * [1, 0])
    assert "floating capacitors" in refusal(linalg.block_diag(np.ones((2, 2)), 0), -np.eye(3))
    system = model("index 2")
    E, A = system["E"], system["A"]
    assert "improper" in refusal(E, A, B=np.ones((N + M, 1)))
    assert re.search("descriptor.*-dre_type projection", refusal(E, A, "-dre_type", "bdf_adi"))
    A[:, -1], A[-1] = A[:, -2], A[-2]
    assert "undetermined" in refusal(E, A, C=np.eye(N + M)[-1:])
