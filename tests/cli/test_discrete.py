"""Discrete and sampled problems, against the recursion on the full model."""
import numpy as np
import pytest
from dense_regulator import ordinary
from dense_steps import recursion, joint_weight, relative, step_errors, stepped
from scipy import linalg, sparse

import pdre as package

RTOL = 3e-6
N = 120
RANDOM = np.random.default_rng(3)
PORTS = {"B": RANDOM.standard_normal((N, 2)), "C": RANDOM.standard_normal((2, N))}
WEIGHTS = {"Q": np.array([[2, 0.5], [0.5, 1]]), "R": np.array([[0.3, 0.1], [0.1, 2]]),
           "N": 0.1 * RANDOM.standard_normal((2, 2)), "D": RANDOM.standard_normal((2, 2))}
Z0 = RANDOM.standard_normal((N, 1))
UNIT, SHIFT = np.eye(N), np.eye(N, k=-1)
MASS = (4 * UNIT + SHIFT + SHIFT.T) / 6
DRIFT = 110 * SHIFT - 200 * UNIT + 90 * SHIFT.T
MODELS = {
    "implicit Euler": {"E": MASS - 0.05 * DRIFT, "A": MASS},
    "explicit Euler": {"A": UNIT + DRIFT / 201},
    "Crank-Nicolson": {"E": MASS - 0.1 * DRIFT, "A": MASS + 0.1 * DRIFT},
    "unstable": {"A": 1.004 * UNIT + DRIFT / 250},
    "delay": {"A": SHIFT + np.diag(np.arange(N) == 0) * 1.05},
}


def assert_costs_agree(result, cost):
    assert result["lqr/achieved_cost"] == pytest.approx(cost.sum(), rel=5e-5)
    if result.attrs["holds_x"]:
        assert result["lqr/cost"] == pytest.approx(cost.sum(), rel=2e-5)
        assert result["lqr/projected/cost"] == pytest.approx(cost.sum(), rel=5e-5)


@pytest.mark.parametrize("name, count, ranks", [
    ("implicit Euler", 250, 3), ("explicit Euler", 250, 1), ("Crank-Nicolson", 250, 1),
    ("unstable", 250, 1), ("delay", 150, 1), ("implicit Euler", 1, 1), ("unstable", 9, 2),
    *((name, np.inf, 1) for name in MODELS)])
def test_regulator(pdre, name, count, ranks):
    model = {**MODELS[name], **PORTS, **WEIGHTS, "Z0": Z0}
    result = pdre.solve(*pdre.save(**model), "-dre_discrete", "-dre_final_time", count,
                        "-dre_steps", 16, "-lqr_x0", "ones", ranks=ranks)
    costs, gains = stepped(count, **model)
    assert max(step_errors(result.path, costs, gains, model.get("E"))) < RTOL
    assert_costs_agree(result, costs[-1])
    assert result.attrs["format_version"] == 3 and result.attrs["kind"] == "discrete"


@pytest.mark.parametrize("count", [120, np.inf])
def test_kalman_filter(pdre, count):
    model = {**MODELS["implicit Euler"], **PORTS, "Q": WEIGHTS["Q"], "R": WEIGHTS["R"], "Z0": Z0}
    result = pdre.solve(*pdre.save(**model), "-dre_discrete", "-dre_form", "filter",
                        "-dre_final_time", count, "-dre_steps", 7)
    dual = {**model, "A": model["A"].T, "E": model["E"].T, "B": model["C"].T, "C": model["B"].T}
    assert max(step_errors(result.path, *stepped(count, **dual), model["E"])) < RTOL


@pytest.mark.parametrize("count, period, ranks", [(40, 0.05, 3), (3, 1 / 3, 1), (np.inf, 0.05, 1)])
def test_held_input(pdre, count, period, ranks):
    model = {"E": MASS, "A": 0.1 * DRIFT + 0.4 * MASS, **PORTS, **WEIGHTS, "Z0": Z0}
    result = pdre.solve(*pdre.save(**model), "-dre_sample_time", f"{period:.12g}", "-dre_steps", 6,
                        "-dre_final_time", count * period, "-dre_all_times", "-lqr_x0", "ones",
                        ranks=ranks)
    costs, gains = stepped(count, **model, period=period)
    assert max(step_errors(result.path, costs, gains, MASS)) < RTOL
    assert_costs_agree(result, costs[-1])
    periods = np.ceil(result["lqr/t"][1:] / period - 1e-6)
    assert not np.diff(result["lqr/u"][1:], axis=0)[np.diff(periods) == 0].any()


@pytest.mark.parametrize("timing, count, model", [
    (("-dre_discrete",), 60, MODELS["implicit Euler"]),
    (("-dre_discrete",), np.inf, MODELS["explicit Euler"]),
    (("-dre_sample_time", 0.125), 16, {"E": MASS, "A": 0.1 * DRIFT})])
def test_weights_on_the_whole_state(pdre, timing, count, model):
    period = timing[1] if len(timing) > 1 else None
    result = pdre.solve(*pdre.save(**model, **PORTS), *timing, "-state_weight", 2, "-dre_all_times",
                        "-terminal_weight", 3, "-dre_final_time", count * (period or 1),
                        "-lqr_x0", "ones")
    costs, gains = stepped(count, **model, **PORTS, period=period, W=2 * UNIT, terminal=3 * UNIT)
    assert step_errors(result.path, costs, gains)[1] < RTOL
    assert_costs_agree(result, costs[-1])


def test_a_held_gain_is_compressed_for_the_steps_that_are_not_stored(pdre):
    """The oscillator turns nearly once in a period."""
    model = {"A": linalg.block_diag(0.1 * DRIFT[2:, 2:], [[0, 120], [-120, 0]]),
             "B": PORTS["B"][:, :1], "C": PORTS["C"]}
    result = pdre.solve(*pdre.save(**model), "-dre_sample_time", 0.05, "-terminal_weight", 3,
                        "-dre_final_time", 5, "-dre_steps", 2)
    assert result["V"].shape[1] < N / 2
    costs, gains = stepped(100, **model, period=0.05, terminal=3 * UNIT)
    assert step_errors(result.path, costs, gains)[1] < RTOL


@pytest.mark.parametrize("delay, count", [(0, np.inf), (12, 40)])
def test_a_weight_on_the_whole_state_with_stiff_implicit_steps(pdre, delay, count):
    """The gain is then far rougher than X B, and the rows of E say little of the masses."""
    n = 400
    shift = np.eye(n, k=-1)
    E = linalg.block_diag((1 + 6e4) * np.eye(n) - 3e4 * (shift + shift.T), np.eye(delay))
    A = linalg.block_diag(np.eye(n), np.eye(delay, k=-1))
    B = np.eye(n + delay, 1, k=-n if delay else -150)
    A[150, -1] += delay > 0
    model = dict(A=A, E=E, B=B, C=np.zeros((1, n + delay)))
    result = pdre.solve(*pdre.save(**model), "-dre_discrete", "-state_weight", 1,
                        "-dre_final_time", count, "-dre_max_columns", 150)
    gain = stepped(min(count, 60) - 1, **model, W=np.eye(n + delay))[1][-1]
    with package.open(result.path) as opened:
        assert relative(opened.gain(0), gain) < RTOL


def test_discrete_descriptor_system(pdre):
    E, A = (MODELS["implicit Euler"][name][:40, :40].copy() for name in "EA")
    E[[0, 17]] = 0
    B, C = PORTS["B"][:40], PORTS["C"][:, :40]
    result = pdre.solve(*pdre.save(A=A, E=E, B=B, C=C), "-dre_discrete", "-dre_final_time", 30)
    (a, b, c, d), T, _ = ordinary(E, A, B, C)
    gains = recursion(np.c_[a, b], joint_weight(b, c, D=d), 30, 0 * a)[1]
    with package.open(result.path) as stored:
        assert relative(stored.gain(0), gains[29] @ T) < RTOL


def test_cheap_inputs_that_outnumber_the_outputs(pdre):
    n, root = 1200, 1e-3
    A = sparse.diags([0.25, 0.5, 0.25], [-1, 0, 1], (n, n))
    B, C = np.random.default_rng(4).standard_normal((n, 2)), np.cos(np.arange(n) ** 2.0)[None]
    result = pdre.solve(*pdre.save(A=A, B=B, C=C), "-R", root**2, "-dre_discrete",
                        "-dre_final_time", 1000)
    factor = C  # The recursion on a square root, since that on X would lose the digits.
    with package.open(result.path) as stored:
        for k in range(998, 980, -1):
            rows = np.block([[factor @ B, factor @ A], [root * np.eye(2, n + 2)], [0, 0, C]])
            triangle = np.linalg.qr(rows, mode="r")
            gain = np.linalg.solve(triangle[:2, :2], triangle[:2, 2:])
            assert relative(stored.gain(k), gain) < RTOL
            factor = triangle[2:, 2:]


def test_a_long_delay_takes_a_product_for_each_step(pdre):
    n = 1000
    A, unit = np.eye(n, k=-1), np.eye(n)
    model = {"A": A, "B": unit[:, [n - 20]], "C": unit[[n - 1]] + 0.5 * unit[[n - 5]]}
    result = pdre.solve(*pdre.save(**model), "-dre_discrete", "-dre_final_time", 40)
    assert result.V.shape[1] <= 45 and "unstable modes" not in result.attrs["notes"]
    tail = {"A": A[-60:, -60:], "B": model["B"][-60:], "C": model["C"][:, -60:]}
    with package.open(result.path) as stored:
        assert relative(stored.gain(0)[:, -60:], stepped(40, **tail)[1][39]) < RTOL


@pytest.mark.parametrize("eigenvalue, weight, count", [(-1.2, 1e-9, 300), (1.2, 0, np.inf),
                                                       (-1.2, 0, np.inf)])
def test_a_faint_unstable_mode_is_found(pdre, eigenvalue, weight, count):
    n = 400
    values = np.r_[eigenvalue, np.linspace(0, 0.9, n - 1)]
    model = {"A": np.diag(values), "B": np.ones((n, 1)), "C": np.r_[weight, np.ones(n - 1)][None]}
    result = pdre.solve(*pdre.save(**model), "-dre_discrete", "-dre_final_time", count)
    with package.open(result.path) as stored:
        gain = stored.gain(0)
    assert abs(np.linalg.eigvals(model["A"] - model["B"] @ gain)).max() < 1


def test_eigenvalues_at_one_and_minus_one(pdre):
    model = {"A": np.roll(np.eye(6), 1, axis=0), "B": np.eye(6)[:, :1], "C": np.eye(6)[3:4]}
    result = pdre.solve(*pdre.save(**model), "-dre_discrete", "-dre_final_time", "inf")
    assert max(step_errors(result.path, *stepped(np.inf, **model))) < RTOL


@pytest.mark.parametrize("A, B, C, timing, words", [
    (np.diag([-2, 0.5]), [[0], [1]], [[1, 1]], ["-dre_discrete"], "the mode at -2 is not stable"),
    (np.diag([-1, 0.5]), [[1], [1]], [[0, 1]], ["-dre_discrete"], "lies on the unit circle"),
    ([[0, np.pi], [-np.pi, 0]], [[0], [1]], [[1, 0]], ["-dre_sample_time", 1], "-dre_sample_time")])
def test_no_stabilising_solution(pdre, A, B, C, timing, words):
    model = pdre.save(A=np.array(A, float), B=np.array(B, float), C=np.array(C, float))
    run = pdre(*model, *timing, "-dre_final_time", "inf", status=1)
    assert "no stabilising solution" in run.stderr and words in run.stderr


def test_other_steps_from_a_result_and_a_checkpoint(pdre):
    model = {**MODELS["implicit Euler"], **PORTS, **WEIGHTS}
    words = *pdre.save(**model), "-dre_discrete", "-dre_checkpoint", "state.h5"
    pdre(*words, "-dre_final_time", 10)
    longer = pdre.solve(*words, "-dre_final_time", 200, "-dre_resume", "-dre_steps", 8, ranks=2)
    assert "resuming" in longer.run.stdout
    again = pdre.solve(*words, "-dre_final_time", 200, "-dre_resume", "-dre_steps", 8,
                       output="a.h5")
    other = pdre.solve("-result", again.path, "-dre_times", "3,77", *pdre.save(**model),
                       "-lqr_x0", "ones", output="b.h5")
    assert list(other.t) == [0, 3, 77, 200]
    costs, gains = stepped(200, **model)
    for result in longer, again:
        assert max(step_errors(result.path, costs, gains, model["E"])) < RTOL
    assert relative(other["gain/factor"][2] @ other["gain/EtV"].T, gains[76]) < RTOL
    assert_costs_agree(other, costs[-1])
    continuous = [word for word in words if word != "-dre_discrete"]
    assert "discrete time" in pdre.refuses(*continuous, "-dre_resume")
    with package.open(longer.path) as stored, pytest.raises(ValueError, match="no step number"):
        stored.gain(2.5)


@pytest.mark.parametrize("words, message", [
    ("-dre_discrete -dre_final_time 2.5", "2.5, which is no step number"),
    ("-dre_discrete -dre_final_time 9 -dre_times 1,3.5", "3.5, which is no step number"),
    ("-dre_sample_time 0.3", "no multiple of the sample time 0.3. The nearest are 0.9 and 1.2"),
    ("-dre_sample_time 0", "must be positive"),
    ("-dre_sample_time 0.5 -dre_discrete", "for a continuous model"),
    ("-dre_discrete -dre_type bdf_adi", "a discrete model needs -dre_type projection"),
    ("-dre_sample_time 0.5 -dre_integrator bdf", "needs -dre_integrator exact")])
def test_refusals(pdre, words, message):
    assert message in pdre.refuses("-model", "convdiff2d", "-model_grid", 3, *words.split())
