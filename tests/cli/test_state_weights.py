"""Weights of full rank on the state, against the dense solution."""
import numpy as np
import pytest
import test_descriptor
import test_second_order
from dense_regulator import gain_error, regulator
from scipy import linalg

import pdre as package

STEPS = ("-dre_steps", 4)


def plate(grid=14):
    unit, n = np.eye(grid), grid**2
    line = 3 * np.eye(grid, k=-1) - 5 * unit + 2 * np.eye(grid, k=1)
    mass = (4 * unit + np.eye(grid, k=1) + np.eye(grid, k=-1)) / 6
    return {"E": np.kron(mass, mass), "A": np.kron(line, mass) + np.kron(mass, line),
            "B": (np.arange(n) < n // 3)[:, None] * 1.0,
            "C": np.random.default_rng(2).random((1, n)) / grid}


@pytest.mark.parametrize("ranks, skew", [(3, 0), (1, 0.1)])
def test_gain_and_achieved_cost(pdre, ranks, skew):
    system = plate(10)
    system["E"] += skew * np.eye(len(system["E"]), k=1)
    half = np.diag(np.arange(len(system["E"])) % 10 < 5) * 1.0
    result = pdre.solve(*pdre.save(**system, terminal_weight=half), "-state_weight", 2, *STEPS,
                        "-lqr_x0", "ones", ranks=ranks)
    gains, cost = regulator(**system, final_time=1, weight=2 * np.eye(len(half)), terminal=half)
    assert gain_error(result.path, gains) < 3e-6
    assert result["lqr/achieved_cost"] == pytest.approx(cost.sum(), rel=1e-4)


@pytest.mark.parametrize("final_time", [1, np.inf])
@pytest.mark.parametrize("form", ["control", "filter"])
def test_the_mass_on_an_unstable_model(pdre, form, final_time):
    system = plate(16 if final_time == 1 else 14)
    system["A"] += 0.4 * system["E"]
    result = pdre.solve(*pdre.save(**system), "-state_weight", "mass", "-dre_form", form,
                        "-dre_final_time", final_time, *STEPS)
    assert result.attrs["reason"] == "CONVERGED_RTOL"  # And not by the whole space.
    E, A, B, C = system.values()
    dual = (E, A, B, C) if form == "control" else (E, A.T, C.T, B.T)
    assert gain_error(result.path, regulator(*dual, final_time, weight=E)[0]) < 3e-6


def test_slow_modes_that_last_for_ever(pdre):
    n, random = 400, np.random.default_rng(9)
    A = 30 * (np.eye(n, k=1) + np.eye(n, k=-1)) - 60.1 * np.eye(n)
    B, C = random.standard_normal((n, 2)), random.standard_normal((2, n))
    result = pdre.solve(*pdre.save(A=A, B=B, C=C), "-state_weight", 1, "-dre_final_time", "inf")
    with package.open(result.path) as stored:
        gain = stored.gain()
    # A step of Newton's method squares the error.
    X = linalg.solve_continuous_lyapunov((A - B @ gain).T, -np.eye(n) - C.T @ C - gain.T @ gain)
    assert np.linalg.norm(B.T @ X - gain) < 3e-6 * np.linalg.norm(gain)


@pytest.mark.parametrize("n", [2, 8, 60])
def test_inputs_that_reach_an_invariant_subspace(pdre, n):
    A, B, root = -np.diag(np.arange(1.0, n + 1)), np.eye(n, 2), np.tri(n) / n
    result = pdre.solve(*pdre.save(A=A, B=B, state_weight=root @ root.T), *STEPS)
    gains, _ = regulator(np.eye(n), A, B, 0 * B.T, 1, weight=root @ root.T)
    assert gain_error(result.path, gains) < 3e-6


def test_the_mass_of_boundary_rows_without_their_columns(pdre):
    system = test_descriptor.model("boundary rows alone")
    inner = np.abs(system["E"]).sum(axis=1) > 0
    system["B"][~inner] = 0
    result = pdre.solve(*pdre.save(**system), "-state_weight", "mass", *STEPS)
    gains, _ = regulator(**system, final_time=1, weight=system["E"] * inner)
    assert gain_error(result.path, gains) < 3e-6


def test_a_faint_oscillator_that_the_inputs_reach(pdre):
    system = plate()
    E = linalg.block_diag(system["E"], np.eye(2))
    A = linalg.block_diag(system["A"], [[0, 9], [-9, 0]])
    B = np.r_[system["B"], [[1e-4], [0]]]
    result = pdre.solve(*pdre.save(E=E, A=A, B=B), "-state_weight", 1, *STEPS, "-dre_final_time", 8)
    assert gain_error(result.path, regulator(E, A, B, 0 * B.T, 8, weight=np.eye(len(A)))[0]) < 3e-6


@pytest.mark.parametrize("form", ["control", "filter"])
def test_the_energy_of_a_second_order_model(pdre, form):
    system = test_second_order.model("free")
    result = pdre.solve(*pdre.save(**system), "-state_weight", "energy", "-dre_form", form, *STEPS)
    E, A, B, C = test_second_order.first_order(**system).values()
    dual = (E, A, B, C) if form == "control" else (E, A.T, C.T, B.T)
    gains, _ = regulator(*dual, 1, weight=linalg.block_diag(system["K"], system["M"]))
    assert gain_error(result.path, gains) < 3e-6


def test_a_gain_is_compressed_beyond_half_the_digits(pdre):
    system = plate()
    region = np.diag(np.arange(len(system["E"])) % 14 < 7) * 1.0
    result = pdre.solve(*pdre.save(**system, terminal_weight=region), "-dre_rtol", 1e-9, *STEPS)
    assert result["V"].shape[1] < 30
    gains, _ = regulator(**system, final_time=1, weight=0 * region, terminal=region)
    assert gain_error(result.path, gains) < 3e-9


@pytest.mark.parametrize("kind", ["index 1", "index 2"])
def test_a_descriptor_system(pdre, kind):
    system = test_descriptor.model(kind)
    words = pdre.save(**system)
    result = pdre.solve(*words, "-state_weight", "mass", *STEPS, "-lqr_x0", "ones")
    gains, cost = regulator(**system, final_time=1, weight=system["E"])
    assert gain_error(result.path, gains) < 3e-6
    assert result["lqr/achieved_cost"] == pytest.approx(cost.sum(), rel=1e-4)
    assert "must leave out" in pdre.refuses(*words, "-state_weight", 1)


def test_it_resumes_only_with_the_same_weight(pdre):
    system = plate()
    words = (*pdre.save(**system), *STEPS, "-dre_checkpoint", "state.h5", "-dre_resume")
    pdre(*words, "-terminal_weight", 1, "-dre_max_it", 3, status=3)
    assert "terminal weight" in pdre.refuses(*words, "-terminal_weight", 2)
    assert "terminal weight" in pdre.refuses(*words)
    result = pdre.solve(*words, "-terminal_weight", 1, ranks=2)
    assert "resuming" in result.run.stdout
    gains, _ = regulator(**system, final_time=1, terminal=np.eye(len(system["A"])))
    assert gain_error(result.path, gains) < 3e-6


def test_tracking_has_the_optimal_cost(pdre):
    system = plate(7)
    n = len(system["A"])
    weighted = pdre.solve(*pdre.save(**system), "-state_weight", 1, "-lqr_reference", 3)
    system["C"] = np.r_[system["C"], np.eye(n)]
    as_outputs = pdre.solve(*pdre.save(**system), "-lqr_reference", "3" + ",0" * n, output="c.h5")
    assert weighted["lqr/achieved_cost"] == pytest.approx(as_outputs["lqr/cost"], rel=1e-4)


def test_the_result_holds_no_x(pdre):
    from pdre.plotting import plot

    E, A, B, _ = plate(6).values()
    path = pdre.folder / "gain.h5"
    with package.solve(A, B, None, 1, E=E, state_weight="mass", lqr_x0=B, output=path) as result:
        assert not result.holds_x and result.file.attrs["format_version"] == 2
        for question in result.X, result.Y, result.factor, lambda: result.cost(B):
            with pytest.raises(package.InputError, match="only the gain"):
                question()
        assert len(plot(result).axes) == 6
    assert "only the gain" in pdre.refuses("-result", path, "-lqr_x0", "ones")


def test_refusals_and_advice(pdre):
    system = plate(15)
    n = len(system["A"])
    words = pdre.save(**system, wide=np.eye(n), skew=np.eye(n, k=1), bad=-np.eye(n))[:8]
    for options, text in [(("-state_weight", "model.mat:skew"), "not symmetric"),
                          (("-terminal_weight", "model.mat:bad"), "not positive semidefinite"),
                          (("-state_weight", -1), "not negative"),
                          (("-state_weight", "energy"), "second-order"),
                          (("-state_weight", 1, "-dre_type", "splitting"), "type projection"),
                          (("-state_weight", 1, "-dre_stop", "residual"), "stop error"),
                          (("-state_weight", 1, "-dre_basis", "extended"), "basis rational")]:
        assert text in pdre.refuses(*words, *options)
    assert "-state_weight" in pdre(*words[:6], "-C", "model.mat:wide").messages[0]
