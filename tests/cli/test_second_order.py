"""Second-order models, against the dense solution for their first-order form."""
import numpy as np
import pytest
from dense_regulator import gain_error, regulator
from scipy import io, linalg

import pdre as package

N = 40
STEPS = ("-dre_steps", 4)


def model(kind="fixed"):
    random = np.random.default_rng(5)
    M = (4 * np.eye(N) + np.eye(N, k=1) + np.eye(N, k=-1)) / 6
    K = 50 * (2 * np.eye(N) - np.eye(N, k=1) - np.eye(N, k=-1))
    if kind == "free":
        K[0, 0] = K[-1, -1] = 50
    damping = 0.01 * K + (kind == "gyroscopic") * (np.eye(N, k=1) - np.eye(N, k=-1))
    K += {"buckled": -2 * M, "circulatory": np.eye(N, k=2)}.get(kind, 0)
    if kind == "massless nodes":
        M = np.diag(np.arange(N) % 4 > 0) * 1.0
        damping += np.eye(N)
    return {"M": M, "K": K, "damping": damping, "B": random.standard_normal((N, 2)),
            "C": random.standard_normal((2, N)), "Cv": random.standard_normal((2, N))}


def first_order(M, K, damping, B, C, Cv):
    return {"E": linalg.block_diag(np.eye(N), M),
            "A": np.block([[0 * M, np.eye(N)], [-K, -damping]]),
            "B": np.r_[0 * B, B], "C": np.c_[C, Cv]}


@pytest.mark.parametrize("kind, ranks", [("fixed", 1), ("free", 3), ("gyroscopic", 1),
                                         ("buckled", 1), ("circulatory", 2), ("massless nodes", 1)])
def test_gain_and_costs(pdre, kind, ranks):
    system = model(kind)
    result = pdre.solve(*pdre.save(**system), *STEPS, "-dre_final_time", 2, "-lqr_x0", "ones",
                        ranks=ranks)
    gains, cost = regulator(**first_order(**system), final_time=2)
    assert gain_error(result.path, gains) < 3e-6
    assert result["lqr/achieved_cost"] == pytest.approx(cost.sum(), rel=1e-4)


@pytest.mark.parametrize("options", [(), ("-dre_form", "filter"),
                                     ("-dre_type", "splitting", "-dre_dt", 0.01)])
def test_x_is_in_the_users_coordinates(pdre, reference, options):
    system, Z0 = model("free"), np.random.default_rng(0).standard_normal((2 * N, 1))
    result = pdre.solve(*pdre.save(**system, Z0=Z0), *STEPS, *options)
    E, A, B, C = first_order(**system).values()
    if "filter" in options:
        E, A, B, C = E.T, A.T, C.T, B.T
    wanted = reference(result.t, A, B, C, E, Z0=Z0)
    assert result.error(wanted) < 3e-6 + 3 * result.attrs["time_error_estimate"]


@pytest.mark.parametrize("kind", ["fixed", "free", "buckled"])
def test_the_infinite_horizon(pdre, kind):
    system = model(kind)
    result = pdre.solve(*pdre.save(**system), "-dre_final_time", "inf")
    assert gain_error(result.path, regulator(**first_order(**system), final_time=np.inf)[0]) < 3e-6


@pytest.mark.parametrize("name", ["D", "E"])
def test_input_finds_the_damping(pdre, name):
    system = model()
    io.savemat(pdre.folder / "mdk.mat", {name if key == "damping" else key: value
                                         for key, value in system.items()})
    result = pdre.solve("-input", "mdk.mat", "-Cv", "none", *STEPS)
    system["Cv"] *= 0
    assert gain_error(result.path, regulator(**first_order(**system), final_time=1)[0]) < 3e-6


def test_python_takes_the_matrices(tmp_path):
    system = model()
    B, C = system.pop("B"), system.pop("C")
    package.solve(None, B, None, 1, **system, steps=4, output=tmp_path / "result.h5").close()
    gains, _ = regulator(**first_order(B=B, C=0 * C, **system), final_time=1)
    assert gain_error(tmp_path / "result.h5", gains) < 3e-6


def test_the_built_in_membrane_resumes_for_a_longer_horizon_and_tracks(pdre):
    membrane = ("-model", "membrane", "-model_grid", 8, *STEPS, "-dre_checkpoint", "state.h5")
    pdre(*membrane, "-dre_final_time", 2, "-dre_max_it", 6, status=3)
    result = pdre.solve(*membrane, "-dre_final_time", 3, "-dre_resume", "-lqr_x0", "random",
                        "-lqr_reference", "1,0", ranks=2)
    assert "resuming" in result.run.stdout and len(result.V) == 128
    assert result["lqr/achieved_cost"] == pytest.approx(result["lqr/cost"], rel=1e-4)


def test_refusals(pdre):
    system = model()
    words = pdre.save(**system, G=np.ones((N, 1)), Z0=np.ones((N, 1)))[:-4]
    assert "index 3" in pdre.refuses(*words, "-G", "model.mat:G")
    assert "[q; q']" in pdre.refuses(*words, "-Z0", "model.mat:Z0")
    assert "is -E" in pdre.refuses(*words, "-A", "model.mat:K")
    assert "K is missing" in pdre.refuses(*words[:2], *words[4:])
