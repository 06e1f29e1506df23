"""Boundary values held by a penalty, against the model without those rows."""
import numpy as np
import pytest
from dense_regulator import TIMES, gain_error, regulator
from dense_steps import relative, stepped, varying
from kept_runs import band
from scipy.linalg import block_diag, eigh, expm
from structures import flow

import pdre as package

N = 42
INNER = slice(1, N - 1)
RANDOM = np.random.default_rng(3)
MASS, DRIFT = band(N, 1, 4, 1) / 6, band(N, 1, 0, -1)
MODEL = {"E": MASS, "A": 6 * band(N, 1, -2, 1) + DRIFT, "B": RANDOM.standard_normal((N, 2)),
         "C": RANDOM.standard_normal((2, N))}
TABLE = np.array([[0, -1.0], [1, 1]])
every_penalty = pytest.mark.parametrize("penalty", [1e13, 1e30])


def penalised(penalty, model=MODEL):
    return model | {"A": model["A"] - penalty * np.diag(np.arange(N) % (N - 1) == 0)}


def inner(model=MODEL):
    return {"E": model["E"][INNER, INNER], "A": model["A"][INNER, INNER], "B": model["B"][INNER],
            "C": model["C"][:, INNER]}


def solved(pdre, model, *options, **run):
    result = pdre.solve(*pdre.save(**model), "-dre_steps", 4, *options, **run)
    assert "basis" in result.attrs["method"], "the model's own coordinates are no way out"
    return result.path


def assert_has_gains(path, wanted, horizon=1):
    with package.open(path) as result:
        found = result.gain(horizon * (1 - TIMES[1:]))[:, :, INNER]
    assert relative(found, np.array(wanted)) < 3e-6


@every_penalty
@pytest.mark.parametrize("horizon, ranks", [(1, 3), (np.inf, 1)])
def test_weights_on_the_whole_state(pdre, penalty, horizon, ranks):
    path = solved(pdre, penalised(penalty), "-state_weight", "mass", "-dre_final_time", horizon,
                  ranks=ranks)
    gains, _ = regulator(**inner(), final_time=horizon, weight=MASS[INNER, INNER])
    assert gain_error(path, gains, INNER) < 3e-6


@every_penalty
def test_a_terminal_weight(pdre, penalty):
    path = solved(pdre, penalised(penalty), "-terminal_weight", 1)
    assert_has_gains(path, regulator(**inner(), final_time=1, terminal=np.eye(N - 2))[0][1:])


@every_penalty
def test_a_held_input(pdre, penalty):
    path = solved(pdre, penalised(penalty), "-dre_sample_time", 1 / 16)
    assert_has_gains(path, stepped(16, **inner(), period=1 / 16)[1][3::4])


@every_penalty
def test_implicit_steps(pdre, penalty):
    def steps(model):
        return model | {"A": model["E"], "E": model["E"] - 0.1 * model["A"]}

    path = solved(pdre, steps(penalised(penalty)), "-dre_discrete", "-dre_final_time", 16)
    assert_has_gains(path, stepped(16, **steps(inner()))[1][3::4], 16)


def plate_steps(penalty, implicit, wind=0, n=16):
    """Steps that are implicit by this share, and the mask of the free states."""
    line, mass = band(n, -1, 2, -1) * (n - 1), band(n, 1, 4, 1) / (6 * (n - 1))
    inside = np.arange(n) % (n - 1) > 0
    free = np.kron(inside, inside)
    M, K = np.kron(mass, mass), np.kron(line + wind * band(n, -1, 0, 1), mass) + np.kron(mass, line)
    K += penalty * np.diag(~free)
    B, C = np.random.default_rng(1).random((2, n * n, 2))
    return {"A": M - (1 - implicit) * K / 100, "E": M + implicit * K / 100, "B": M @ B,
            "C": C.T @ M}, free


def gain_after(steps, A, E, B, C, weight=0):
    """By the recursion for EᵀXE. Scaled rows leave a penalty no effect on rounding."""
    rows = np.diag(E)[:, None]
    a, b = (np.linalg.solve(E / rows, x / rows) for x in (A, B))
    cost = 0 * a
    for _ in range(steps):
        gain = np.linalg.solve(np.eye(2) + b.T @ cost @ b, b.T @ cost @ a)
        loop = a - b @ gain
        cost = loop.T @ cost @ loop + gain.T @ gain + C.T @ C + weight * np.eye(len(a))
    return gain


@pytest.mark.parametrize("penalty, wind, ranks", [(1e10, 0, 1), (1e30, 0, 3), (1e30, 1, 1)])
@pytest.mark.parametrize("horizon", [200, np.inf])
def test_trapezoidal_steps(pdre, penalty, wind, ranks, horizon):
    model, _ = plate_steps(penalty, 0.5, wind)
    path = solved(pdre, model, "-dre_discrete", "-dre_final_time", horizon, ranks=ranks)
    with package.open(path) as result:
        # The gain has settled by then, that of the held states too.
        assert relative(result.gain(0), gain_after(200, **model)) < 3e-6


def without_held(model, free):
    return {name: a[free] if name == "B" else a[:, free] if name == "C" else a[np.ix_(free, free)]
            for name, a in model.items()}


def test_a_start_that_the_steps_never_bring_to_rest_has_no_cost(pdre):
    model, free = plate_steps(1e30, 0.5, n=8)
    options = *pdre.save(**model), "-dre_discrete", "-dre_final_time", "inf"
    run = pdre(*options, "-lqr_x0", "ones", "-output", "limit.h5", status=1, ranks=2)
    assert "not zero in the states that a penalty holds" in run.stderr
    with package.open(pdre.folder / "limit.h5") as result:
        with pytest.raises(package.InputError, match="penalty"):
            result.cost(free + 1e-9)
    run = pdre("-result", "limit.h5", "-lqr_x0", "ones", status=1)
    assert "not zero in the states that a penalty holds" in run.stderr


def test_a_penalty_that_yields_more_than_the_tolerance_is_named(pdre):
    K = band(20, -1, 2, -1) + np.diag(1e8 * (np.arange(20) == 0))
    model = {"M": np.eye(20), "K": K, "damping": np.eye(20), "B": np.eye(20)[:, 9:10]}
    run = pdre(*pdre.save(**model), "-state_weight", "energy", "-dre_final_time", "inf",
               "-dre_rtol", 1e-9, status=3)
    assert "the penalty yields" in run.stderr


@pytest.mark.parametrize("penalty, damped, horizon, ranks", [
    (1e8, False, np.inf, 1), (1e16, True, 1, 1), (1e30, False, 1, 3), (1e30, True, np.inf, 1)])
def test_the_energy_of_a_structure(pdre, penalty, damped, horizon, ranks):
    n = 9
    free = np.kron(*2 * [np.arange(n) % (n - 1) > 0])
    line, mass = band(n, -1, 2, -1) * (n - 1), band(n, 1, 4, 1) / (6 * (n - 1))
    M, K = np.kron(mass, mass), np.kron(line, mass) + np.kron(mass, line)
    springs = penalty * np.diag(~free)
    B, Z0 = M @ RANDOM.random((n * n, 2)), RANDOM.random((2 * n * n, 1))
    model = {"M": M, "K": K + springs, "damping": M / 2 + (K + damped * springs) / 100, "B": B}
    path = solved(pdre, model | {"Z0": Z0}, "-state_weight", "energy", "-dre_final_time", horizon,
                  ranks=ranks)
    both, unit = np.r_[free, free], np.eye(n * n)
    first = {"E": block_diag(unit, M), "A": np.block([[0 * M, unit], [-K, -M / 2 - K / 100]]),
             "B": np.r_[0 * B, B], "C": 0 * Z0.T, "weight": block_diag(K, M)}
    first["terminal"] = first["E"] @ Z0 @ Z0.T @ first["E"]
    assert gain_error(path, regulator(**without_held(first, both), final_time=horizon)[0],
                      both) < 3e-6


def test_a_stiff_spring_under_a_large_mass_is_no_penalty(pdre):
    masses = np.r_[1e12, np.ones(19)]
    M, K, B = np.diag(masses), band(20, -1, 2, -1) + np.diag(masses - 1), np.ones((20, 1))
    path = solved(pdre, {"M": M, "K": K, "damping": M, "B": B}, "-state_weight", "energy",
                  "-dre_final_time", "inf")
    unit, zero = np.eye(20), np.zeros((20, 20))
    # In these units all entries are of order one.
    scales = np.sqrt(np.r_[masses, masses])
    k = K / np.sqrt(np.outer(masses, masses))
    wanted = regulator(np.eye(40), np.block([[zero, unit], [-k, -unit]]),
                       np.r_[0 * B, B] / scales[:, None], np.zeros((1, 40)), np.inf,
                       block_diag(k, unit))[0]
    assert gain_error(path, [gain * scales for gain in wanted]) < 3e-6


def test_a_held_state_that_the_outputs_amplify_has_no_limit(pdre):
    model, free = plate_steps(1e30, 0.5, n=8)
    model["C"] = model["C"] + 1e28 * ~free
    run = pdre(*pdre.save(**model), "-dre_discrete", "-dre_final_time", "inf", status=None)
    assert run.status in (1, 3)


@pytest.mark.parametrize("wind", [0, 1])
def test_implicit_steps_with_a_weight_on_the_whole_state(pdre, wind):
    model, _ = plate_steps(1e30, 1, wind, n=24)
    path = solved(pdre, model, "-dre_discrete", "-dre_final_time", 16, "-state_weight", 1e-3)
    with package.open(path) as result:
        assert relative(result.gain(0), gain_after(16, **model, weight=1e-3)) < 3e-6


def test_trapezoidal_steps_whose_penalised_modes_lie_near_minus_one(pdre):
    model, _ = plate_steps(1e3, 0.5, n=32)
    with package.open(solved(pdre, model, "-dre_discrete", "-dre_final_time", "inf")) as result:
        gain, step = result.gain(), np.linalg.solve(model["E"], np.c_[model["A"], model["B"]])
    # The optimal gain is the best answer to its own cost.
    loop, costs = step[:, :-2] - step[:, -2:] @ gain, np.r_[model["C"], gain]
    cost = costs.T @ costs
    for _ in range(24):
        cost, loop = cost + loop.T @ cost @ loop, loop @ loop
    coupled = step[:, -2:].T @ cost @ step
    assert relative(gain, np.linalg.solve(np.eye(2) + coupled[:, -2:], coupled[:, :-2])) < 3e-6


@every_penalty
@pytest.mark.parametrize("letter, term", [("A", DRIFT), ("B", MODEL["B"][:, ::-1])])
def test_coefficients_that_vary(pdre, penalty, letter, term):
    def at(t):
        model = inner(MODEL | {letter: MODEL[letter] + (1 - 2 * t) * term})
        return model["A"], model["B"], model["C"]

    terms = {f"{letter}_terms": term, f"{letter}_coefficients": TABLE}
    path = solved(pdre, penalised(penalty) | terms)
    assert_has_gains(path, varying(TIMES[1:], at, E=inner()["E"])[1])


@pytest.mark.parametrize("penalty", [1e8, 1e9])
def test_its_own_modes_count_in_the_first_moments_of_a_varying_model(pdre, penalty):
    model = penalised(penalty, MODEL | {"A": MODEL["A"] - DRIFT})
    terms = {"A_terms": DRIFT, "A_coefficients": np.array([[0, 1.0], [0.5, 0], [1, 0]])}
    # Neither the term nor the feedback has acted by then.
    rates, modes = eigh(model["A"], MASS)
    sums, outputs, time = rates[:, None] + rates, model["C"] @ modes, 5e-7
    wanted = modes @ (outputs.T @ outputs * np.expm1(sums * time) / sums) @ modes.T
    with package.open(solved(pdre, model | terms)) as result:
        assert relative(result.X(time) @ np.eye(N), wanted) < 1e-6


def test_coefficients_that_vary_with_a_terminal_cost_on_held_states(pdre):
    model, z0 = MODEL | {"E": MASS + 0.05 * DRIFT}, np.cos(np.arange(N))[:, None]
    terms = {"A_terms": DRIFT, "A_coefficients": TABLE}
    path = solved(pdre, penalised(1e13, model) | terms | {"Z0": z0})
    free = inner(model)

    def at(t):
        return free["A"] + (1 - 2 * t) * DRIFT[INNER, INNER], free["B"], free["C"]

    z0 = np.linalg.solve(free["E"].T, (model["E"].T @ z0)[INNER])
    assert_has_gains(path, varying(TIMES[1:], at, E=free["E"], Z0=z0)[1])


def test_a_gain_that_varies_keeps_the_feedthrough_of_held_states(pdre):
    D, (A, B, C) = np.array([[0.3, 0], [0.1, -0.5]]), (inner()[letter] for letter in "ABC")
    path = solved(pdre, penalised(1e30) | {"A_terms": DRIFT, "A_coefficients": TABLE, "D": D})
    E, X = inner()["E"], np.zeros((N, N))
    (cost,), _ = varying([1], lambda t: (A + (1 - 2 * t) * DRIFT[INNER, INNER], B, C), E=E, D=D)
    X[INNER, INNER] = np.linalg.solve(E, np.linalg.solve(E, cost).T)
    wanted = np.linalg.solve(np.eye(2) + D.T @ D, MODEL["B"].T @ X @ MASS + D.T @ MODEL["C"])
    with package.open(path) as result:
        assert relative(result.gain(0), wanted) < 3e-6


@every_penalty
def test_a_mass_matrix_that_is_not_symmetric(pdre, penalty):
    model = MODEL | {"E": MASS + 0.05 * DRIFT}
    assert_has_gains(solved(pdre, penalised(penalty, model)),
                     regulator(**inner(model), final_time=1)[0][1:])


def boundary_control(penalty, n=11):
    """Two sides of a plate take the values of the inputs. Also the model without held states."""
    line, mass = band(n, -1, 2, -1) * (n - 1), band(n, 1, 4, 1) / (6 * (n - 1))
    inside, first = np.arange(n) % (n - 1) > 0, np.arange(n) == 0
    free, sides = np.kron(inside, inside), np.c_[np.kron(first, inside), np.kron(inside, first)]
    A, E = -np.kron(line, mass) - np.kron(mass, line), np.diag(np.kron(mass, mass).sum(axis=1))
    C = np.random.default_rng(2).random((2, n * n)) @ E * free * 30
    block = np.ix_(free, free)
    return ({"A": A - penalty * np.diag(~free), "E": E, "B": penalty * sides, "C": C},
            {"A": A[block], "E": E[block], "B": A[free] @ sides, "C": C[:, free]}, free)


@pytest.mark.parametrize("penalty, horizon, ranks", [(1e13, np.inf, 1), (1e30, 1, 2)])
def test_inputs_that_set_boundary_values(pdre, penalty, horizon, ranks):
    model, eliminated, free = boundary_control(penalty)
    path = solved(pdre, model, "-dre_final_time", horizon, ranks=ranks)
    gains = regulator(**eliminated, final_time=horizon)[0]
    assert gain_error(path, gains, free) < 3e-6
    with package.open(path) as result:  # The cost does not see them, so the penalty stays.
        assert relative((result.X() @ model["B"]).T @ model["E"][:, free], gains[-1]) < 3e-6


def robin_control(penalty, wind=0, n=9):
    """The penalty is on the integral over the boundary, and the outputs see the held states."""
    line, mass = band(n, -1, 2, -1) * (n - 1), band(n, 1, 4, 1) / (6 * (n - 1))
    ends, unit, drift = np.diag(np.arange(n) % (n - 1) == 0), np.eye(n), wind * band(n, -1, 0, 1)
    springs = penalty * (np.kron(ends, mass) + np.kron(mass, ends))
    E = np.kron(mass + drift / 200, mass)
    return {"A": -np.kron(line + drift, mass) - np.kron(mass, line) - springs, "E": E,
            "B": springs @ np.c_[np.kron(unit[0], np.ones(n)), np.kron(np.arange(n) / n, unit[0])],
            "C": 30 * np.random.default_rng(2).random((2, n * n)) @ E}


def dense_gain(A, E, B, C, horizon, weight=0):
    a, b = np.linalg.solve(E, A), np.linalg.solve(E, B)
    return b.T @ flow(a, b @ b.T, C.T @ C + weight * np.eye(len(a)), min(horizon, 10))[2]


@pytest.mark.parametrize("horizon, wind, weight, ranks", [
    (0.05, 0, 0, 1), (np.inf, 1, 0, 3), (np.inf, 0, 0.1, 1), (0.05, 1, 0.1, 1)])
def test_such_inputs_feed_back_held_states_that_the_cost_sees(pdre, horizon, wind, weight, ranks):
    """The gain is a series in the reciprocal of the penalty, so small ones give its limit."""
    gains = [dense_gain(**robin_control(p, wind), horizon=horizon, weight=weight)
             for p in (1e5, 2e5, 4e5)]
    options = ("-state_weight", weight) if weight else ()
    model = robin_control(1e30, wind)
    path = solved(pdre, model, "-dre_final_time", horizon, *options, ranks=ranks)
    with package.open(path) as result:
        assert relative(result.gain(0), np.tensordot([1 / 3, -2, 8 / 3], gains, 1)) < 3e-6


def test_a_noise_that_enters_through_a_penalty(pdre):
    model = robin_control(1e9)
    rates, modes = eigh(model["A"], model["E"])
    noise = modes.T @ model["B"]
    wanted = modes @ (noise @ noise.T / -(rates[:, None] + rates)) @ modes.T
    model["C"] *= 0
    path = solved(pdre, model, "-dre_form", "filter", "-dre_final_time", "inf")
    with package.open(path) as result:
        assert relative(result.X() @ np.eye(result.n), wanted) < 3e-6


def limit_of_cost(model_of, horizon, penalty):
    """EᵀXE is a series in the reciprocal of the penalty too."""
    def cost(A, E, B, C):
        a, b = np.linalg.solve(E, A), np.linalg.solve(E, B)
        return flow(a, b @ b.T, C.T @ C, horizon)[2]

    return np.tensordot([1 / 3, -2, 8 / 3], [cost(**model_of(p * penalty)) for p in (1, 2, 4)], 1)


@pytest.mark.parametrize("strength, horizon, time", [(300, np.inf, 10), (1, 0.3, 2e-5)])
def test_the_penalty_is_reduced_no_further_than_the_tolerance_allows(pdre, strength, horizon, time):
    """Its modes have a larger share in the small X of strong feedback, or of the first moments."""
    def model_of(penalty):
        model = robin_control(penalty, n=7)
        return model | {"B": strength * model["B"]}

    model = model_of(1e30)
    with package.open(solved(pdre, model, "-dre_final_time", horizon)) as result:
        assert "the penalty was reduced" in " ".join(result.notes)
        found = model["E"] @ (result.X(min(time, horizon)) @ model["E"])
    assert relative(found, limit_of_cost(model_of, time, 1e6 / strength)) < 3e-6


def test_a_solver_reduces_the_penalty_anew_for_a_shorter_horizon():
    model = robin_control(1e30, n=7)
    solver = package.Solver(model["A"], model["B"], model["C"], E=model["E"])
    solver.solve(30, steps=4)
    found = model["E"] @ (solver.solve(0.3, steps=4).X(2e-5) @ model["E"])
    assert relative(found, limit_of_cost(lambda p: robin_control(p, n=7), 2e-5, 1e6)) < 3e-6


def test_a_checkpoint_serves_a_tolerance_that_reduces_the_penalty_less(pdre):
    model, resume = robin_control(1e30, n=7), ("-dre_checkpoint", "run.h5", "-dre_resume")
    solved(pdre, model, "-dre_final_time", 0.3, "-dre_rtol", 1e-2, *resume)
    for resumes, ranks in (False, 1), (True, 2):
        result = pdre.solve(*pdre.save(**model), "-dre_final_time", 0.3, "-dre_steps", 4,
                            "-dre_monitor", *resume, ranks=ranks)
        assert ("resuming" in result.run.stdout) == resumes
        found = model["E"] @ result.X[-1] @ model["E"]
        assert relative(found, limit_of_cost(lambda p: robin_control(p, n=7), 0.3, 3e4)) < 3e-6
    model["A"][24, 24] *= 1.001
    assert "its A is different" in pdre.refuses(*pdre.save(**model), *resume)


def test_a_reduced_penalty_leaves_no_gradient_by_the_given_inputs(pdre):
    with package.open(solved(pdre, robin_control(1e30, n=7))) as result:
        with pytest.raises(package.InputError, match="no reduced penalty"):
            result.cost_gradient(np.ones(result.n))


def test_a_weaker_penalty_that_follows_a_stronger_one_stays_behind_it(pdre):
    """An actuator drives a slower one, which the cost sees. Only that one is fed back."""
    n = 20
    A, B, C = block_diag(-1e20, -1e9, band(n, 1, -2, 1)), np.eye(n + 2)[:, :1], np.ones((1, n + 2))
    A[1, 0], A[2, 1], C[0, 0] = 1e9, 1, 0
    result = pdre.solve(*pdre.save(A=A, B=1e20 * B, C=C), "-dre_final_time", 1)
    wanted = dense_gain(A[1:, 1:], np.eye(n + 1), A[1:, :1], C[:, 1:], 1)
    with package.open(result.path) as result:
        assert relative(result.gain(0), np.c_[0, wanted]) < 3e-6


def test_a_small_model_keeps_a_penalty_that_has_no_limit(pdre):
    """The held states are filtered by themselves, with variances of the size of the penalty."""
    held = np.diag(np.arange(N) == 0)
    model = {"A": MODEL["A"] - 1e30 * held, "B": 1e30 * held[:, :1], "C": np.ones((1, N))}
    with package.open(pdre.solve(*pdre.save(**model), "-dre_form", "filter").path) as result:
        assert relative(result.X() @ np.eye(N), (2**0.5 - 1) * 1e30 * held) < 3e-6


@pytest.mark.parametrize("n, options, cause", [
    (32, ("-dre_form", "filter"), "depends on the size of the penalty"),
    (6, ("-terminal_weight", 1), "depends on the size of the penalty"),
    (6, ("-lqg_order", 4, "-lqg_output", "controller.mat"), "the cost grows with the penalty")])
def test_what_has_no_limit_for_a_large_penalty_says_so(pdre, n, options, cause):
    assert cause in pdre(*pdre.save(**robin_control(1e30, n=n)), *options, status=1).stderr


def test_varying_inputs_beside_modes_much_faster_than_the_horizon(pdre):
    model = MODEL | {"A": 50 * MODEL["A"] - 40 * DRIFT}
    terms = {"B_terms": MODEL["B"][:, ::-1], "B_coefficients": np.array([[0, 1.0], [1, 1 + 1e-9]])}
    gains, _ = regulator(**inner(model | {"B": MODEL["B"] + terms["B_terms"]}), final_time=1)
    assert_has_gains(solved(pdre, penalised(1e30, model) | terms), gains[1:])


def test_a_penalty_of_the_wrong_sign_is_no_boundary_condition(pdre):
    assert pdre(*pdre.save(**penalised(-1e30)), status=None).status in (1, 3)


@pytest.mark.parametrize("faintness", [1e-3, 1e-7, 1e-8, 1e-9])
def test_rounding_that_lifts_a_faint_growing_mode_is_in_the_estimate(faintness):
    """The last state grows by itself, and only X0 sees it. The first is held."""
    n, steps, x = 24, 3000, np.linspace(0, 1, 24)[:, None]
    a = block_diag(1e3 * band(n - 1, 1, -2, 1), 6)
    a[0, 0] = -1e30
    b, z0 = np.r_[0.1 * np.sin(3 * x[:-1]), [[0.3]]], np.r_[np.sin(7 * x[:-1]), [[faintness]]]
    weight = np.diag(np.r_[0, np.full(n - 2, 0.01), 0])
    free = np.s_[1:, 1:]
    flow = expm(3 / steps * np.block([[-a[free], b[1:] @ b[1:].T], [weight[free], a[free].T]]))
    cost = z0[1:] @ z0[1:].T
    for _ in range(steps):
        states, costates = np.split(flow @ np.r_[np.eye(n - 1), cost], 2)
        cost = np.linalg.solve(states.T, costates.T)
    result = package.solve(a, b, None, 3, Z0=z0, state_weight=weight, steps=2, check=False)
    assert result.converged or faintness < 1e-3
    error = relative(result.gain(0)[:, 1:], b[1:].T @ cost)
    assert error < (3e-6 if result.converged else 10 * result.error_estimate)
