"""The regulator, results that are evaluated again, and the infinite horizon, from the command."""
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_are


def relative(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


def optimal_response(system, x0, reference, times):
    """The cost, u and y of tracking, from the full equations for X, g and c on [0, 1]."""
    A, B, C, Z0 = (system[name] for name in ("A", "B", "C", "Z0"))
    n = len(A)
    A1, B1 = np.pad(A, (0, 1)), np.pad(B, ((0, 1), (0, 0)))

    def backward(tau, p):
        P, C1 = p.reshape(n + 1, -1), np.column_stack([C, -np.array(reference(tau))])
        return -(A1.T @ P + P @ A1 - P @ B1 @ B1.T @ P + C1.T @ C1).ravel()

    tight = {"method": "DOP853", "rtol": 1e-10, "atol": 1e-12, "dense_output": True}
    P = solve_ivp(backward, (1, 0), np.pad(Z0 @ Z0.T, (0, 1)).ravel(), **tight).sol

    def law(tau, x):
        return -B1.T @ P(tau).reshape(n + 1, -1) @ x

    start = np.append(x0, 1)
    x = solve_ivp(lambda tau, x: A1 @ x + B1 @ law(tau, x), (0, 1), start, **tight).sol
    return (start @ P(0).reshape(n + 1, -1) @ start, np.array([law(t, x(t)) for t in times]),
            (C @ x(times)[:n]).T)


def test_tracking_gives_the_optimal_response(pdre, small_system):
    x0 = np.random.default_rng(2).standard_normal(24)
    table = np.array([[0, 1, 0, 2], [0.3, -1, 1, 2], [1, 0, 3, 0]])
    np.savetxt(pdre.folder / "x0.txt", x0)
    np.savetxt(pdre.folder / "r.csv", table, delimiter=",")
    result = pdre.solve(*pdre.save(**small_system), "-lqr_x0", "x0.txt", "-lqr_reference", "r.csv",
                        ranks=2)

    def reference(tau):
        return np.array([np.interp(tau, table[:, 0], column) for column in table.T[1:]])

    for group in ("lqr/", "lqr/projected/"):
        cost, u, y = optimal_response(small_system, x0, reference, result[group + "t"])
        assert relative(result[group + "u"], u) < 2e-4
        assert relative(result[group + "y"], y) < 2e-4
    assert result["lqr/cost"] == pytest.approx(cost, rel=1e-6)
    assert result["lqr/achieved_cost"] == pytest.approx(cost, rel=2e-5)
    assert result["lqr/uncontrolled_cost"] > cost
    assert relative(result["lqr/reference"], reference(result["lqr/t"]).T) < 1e-14


@pytest.mark.parametrize("model, grid, x0", [
    ("convdiff2d", 14, "random"), ("convdiff3d", 5, "ones"), ("heat1d", 100, "random")])
def test_costs_agree_on_the_built_in_models(pdre, model, grid, x0):
    result = pdre.solve("-model", model, "-model_grid", grid, "-lqr_x0", x0)
    assert result["lqr/achieved_cost"] == pytest.approx(result["lqr/cost"], rel=1e-4)
    assert "achieved cost" in result.run.stdout


def test_a_result_alone_gives_other_times_and_the_cost(pdre, small_system, reference):
    system = {**small_system, "E": np.eye(24) + 0.2 * np.eye(24, k=1), "R": np.diag([2, 0.5])}
    pdre.solve(*pdre.save(**system), "-dre_steps", 2, output="first.h5")
    again = pdre.solve("-result", "first.h5", "-dre_times", "1e-3,0.37", "-lqr_x0", "ones", ranks=2)
    wanted = reference(again.t, **system)
    x = system["E"] @ np.ones(24)
    assert list(again.t) == [0, 1e-3, 0.37, 1]
    assert again.error(wanted) < 1e-6
    assert again["lqr/cost"] == pytest.approx(x @ wanted[-1] @ x, rel=1e-6)
    assert again["lqr/projected/cost"] == pytest.approx(again["lqr/cost"], rel=1e-4)

    del system["R"]
    tried = pdre.solve("-result", "first.h5", *pdre.save(**system), "-lqr_x0", "ones")
    assert tried["lqr/achieved_cost"] == pytest.approx(again["lqr/cost"], rel=1e-4)
    assert "24 states" in pdre.refuses("-result", "first.h5", "-model", "heat1d", "-lqr_x0", 1)
    assert "beyond" in pdre.refuses("-result", "first.h5", "-dre_times", 2)


def test_a_result_is_tried_on_a_second_order_model(pdre):
    K = 2 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1)
    model = pdre.save(M=2 * np.eye(4), K=K, damping=0.1 * K, B=np.eye(4, 1), C=np.ones((1, 4)), R=3)
    pdre.solve(*model, output="first.h5")
    for words in (model[:-2], ("-input", "model.mat")):
        tried = pdre.solve("-result", "first.h5", *words, "-lqr_x0", "ones")
        assert tried["lqr/achieved_cost"] == pytest.approx(tried["lqr/cost"], rel=1e-4)
    assert "K is missing" in pdre.refuses("-result", "first.h5", *model[:2], "-lqr_x0", "ones")


def test_a_time_stepper_gives_a_regulator_too(pdre, small_system):
    del small_system["Z0"]
    model = [*pdre.save(**small_system), "-lqr_x0", "ones"]
    stepped = pdre.solve(*model, "-dre_type", "dense", "-dre_dt", 0.01)
    achieved = stepped["lqr/achieved_cost"]
    assert achieved == pytest.approx(pdre.solve(*model)["lqr/cost"], rel=1e-4)


def test_a_failed_simulation_keeps_the_result(pdre, small_system):
    result = pdre.solve(*pdre.save(**small_system), "-lqr_x0", "ones", "-lqr_ts_max_steps", 3,
                        status=1)
    assert "-lqr_ts_max_steps" in result.run.messages[0]
    assert result["lqr/cost"] == pytest.approx(result.X[-1].sum())
    result = pdre.solve(*pdre.save(**small_system), "-lqr_x0", "ones",
                        "-lqr_projected_ts_max_steps", 3, status=1)
    assert result["lqr/achieved_cost"] == pytest.approx(result["lqr/cost"], rel=1e-4)


@pytest.mark.parametrize("options, cause", [
    ("-lqr_x0 model.mat:B", "2 columns"),
    ("-lqr_x0 ones -dre_form filter", "control form"),
    ("-lqr_x0 ones -lqr_ts_type rk", "-lqr_ts_rtol"),
    ("-lqr_reference 1,2", "3 outputs"),
    ("-lqr_reference model.mat:B", "must have 3 columns"),
    ("-lqr_reference 1 -dre_final_time inf", "finite horizon"),
    ("-lqr_reference 1 -dre_type splitting", "projection")])
def test_bad_options_are_refused_before_the_solve(pdre, small_system, options, cause):
    run = pdre(*pdre.save(**small_system), *options.split(), status=2)
    assert cause in run.messages[0]
    assert run.stdout == ""


def test_infinite_horizon_resumes_to_the_stabilising_solution(pdre):
    n, random = 100, np.random.default_rng(3)
    A = 1e3 * (np.eye(n, k=-1) - 2 * np.eye(n) + np.eye(n, k=1)) + 6 * np.eye(n)
    B, C = random.standard_normal((n, 2)), np.ones((1, n))  # Blind to the second, unstable mode.
    run = [*pdre.save(A=A, B=B, C=C), "-dre_checkpoint", "state.h5", "-dre_resume"]
    pdre(*run, "-dre_final_time", "inf", "-dre_max_it", 4, status=3)
    result = pdre.solve(*run, "-dre_final_time", "inf", "-lqr_x0", "random", ranks=2)
    assert list(result.t) == [np.inf]
    assert relative(result.X[0], solve_continuous_are(A, B, C.T @ C, np.eye(2))) < 1e-6
    assert list(result["history/iteration"][:6]) == [1, 2, 3, 4, 5, 6]
    assert result["lqr/achieved_cost"] == pytest.approx(result["lqr/cost"], rel=1e-4)
    assert result["lqr/uncontrolled_cost"] == np.inf
    for final_time in (1, "inf"):
        pdre(*run, "-dre_final_time", final_time)


def test_steady_filter_with_a_mass_matrix(pdre, small_system):
    E, Q, R = np.eye(24) + 0.2 * np.eye(24, k=1), np.diag([2, 0.5]), np.diag([1, 3, 0.1])
    A, B, C = (small_system[name] for name in "ABC")
    result = pdre.solve(*pdre.save(**small_system, E=E, Q=Q, R=R), "-dre_form", "filter",
                        "-dre_final_time", "inf")
    noise = np.linalg.solve(E, B)
    X = solve_continuous_are(np.linalg.solve(E, A).T, C.T, noise @ Q @ noise.T, R)
    assert relative(result.X[0], X) < 1e-6
    gain = result["gain/EtV"] @ result["gain/factor"][0].T
    assert relative(gain, E @ X @ C.T @ np.linalg.inv(R)) < 1e-6


@pytest.mark.parametrize("form, final_time", [("control", 0.01), ("filter", np.inf)])
def test_gramians(pdre, form, final_time):
    rates = np.arange(1.0, 61) ** 2
    weight = float(form == "filter")
    model = pdre.save(A=-np.diag(rates), B=np.full((60, 1), weight), C=np.full((1, 60), 1 - weight))
    result = pdre.solve(*model, "-dre_form", form, "-dre_final_time", final_time)
    sums = rates + rates[:, None]
    assert result.error([-np.expm1(-sums * t) / sums for t in result.t]) < 1e-6


def test_infinite_horizon_without_a_solution(pdre):
    model = pdre.save(A=np.diag([1.0, -1]), B=np.array([[0.0], [1]]), C=np.ones((1, 2)))
    run = pdre(*model, "-dre_final_time", "inf", "-output", "result.h5", status=1, ranks=2)
    assert len(run.messages) == 1 and "not stabilisable" in run.messages[0]
    assert not (pdre.folder / "result.h5").exists()


def test_the_commands_of_the_manual(pdre):
    page = (Path(__file__).parents[2] / "docs/control.md").read_text()
    commands = [line.split()[1:] for line in page.splitlines() if line.startswith("    pdre ")]
    assert commands
    for words in commands:
        pdre(*words)


def test_example(program):
    cart = {"A": np.eye(2, k=1) * 4, "B": np.array([[0], [20.0]]), "C": np.array([[2.0, 0]]),
            "Z0": np.zeros((2, 1))}  # In the time τ/4, with the weights inside B and C.
    cost = optimal_response(cart, [0, 0], lambda s: [2 * np.clip(4 * s - 1, 0, 1)], [0])[0]
    example = program("example_regulator")
    example()
    with h5py.File(example.folder / "cart.h5") as file:
        assert file["lqr/achieved_cost"][()] == pytest.approx(cost, rel=1e-4)
