"""Stiff steel structures, against dense solutions in modal coordinates."""
import functools

import numpy as np
import pytest
from dense_steps import relative
from scipy import io, linalg, sparse
from scipy.sparse.linalg import spsolve
from structures import Modal, beam, flow, solid, structure

import pdre as package

CONTROL, FILTER = {"Q": 1e8, "R": 1e-2}, {"Q": 1, "R": 1e-10}


def with_stiff_joint():
    model = structure(beam(12))
    joint = sparse.csc_matrix(([1, -1], ([0, 0], [10, 12])), (1, 24))
    return model | {"K": model["K"] + 1e13 * joint.T @ joint}


def free_beam():
    model = structure(beam(40), None)
    ends = np.eye(82)[:, [30, 80]]
    return model | {"B": ends, "C": ends.T}


MODELS = {
    "beam": lambda: structure(beam(60)),
    "clamped by a penalty": lambda: structure(beam(30), 1e30),
    "stiff joint": with_stiff_joint,
    "free": free_beam,
    "plane": lambda: structure(solid((24, 2), (1, 0.05)), beta=3e-6),
    "solid": lambda: structure(solid((10, 1, 1), (1, 0.05, 0.03)), beta=3e-6),
}


@functools.cache
def modal(name):
    return Modal(**MODELS[name]())


def solved(pdre, model, weights, horizon, *options, **run):
    result = pdre.solve(*pdre.save(**model), "-Q", weights["Q"], "-R", weights["R"],
                        "-dre_final_time", horizon, *options, **run)
    assert "basis" in result.attrs["method"], "the model's own coordinates are no way out"
    return package.open(result.path)


def assert_has_a_factor(result):
    Z = result.factor()
    assert relative(Z @ Z.T, result.X() @ np.eye(result.n)) < 1e-8


@pytest.mark.parametrize("name, horizon, period, ranks", [
    ("beam", np.inf, None, 1), ("beam", 0.2, None, 3), ("beam", 0.2, 0.005, 1),
    ("clamped by a penalty", np.inf, None, 1), ("stiff joint", 0.2, None, 1),
    ("free", np.inf, None, 1), ("plane", np.inf, 0.005, 1), ("solid", np.inf, None, 2)])
def test_regulator(pdre, name, horizon, period, ranks):
    held = ("-dre_sample_time", period) if period else ()
    with solved(pdre, MODELS[name](), CONTROL, horizon, *held, ranks=ranks) as result:
        assert relative(result.gain(0), modal(name).gain(horizon, **CONTROL, period=period)) < 3e-6
        assert_has_a_factor(result)


@pytest.mark.parametrize("penalty", [1e20, 1e30])
def test_a_penalty_that_the_damping_lacks(pdre, penalty):
    """Its own modes oscillate. The model is too large for its own coordinates."""
    matrices = solid((20, 2, 2), (1, 0.1, 0.02))
    model = structure(matrices, None, 1, 2e-5) | {"K": structure(matrices, penalty)["K"]}
    held, n = matrices[2], model["M"].shape[0]
    model["C"][0, 7 * held + 1] = 1  # Near enough to the clamp to see them.
    free, clamped = np.tile(np.arange(n) >= held, 2), structure(matrices, alpha=1, beta=2e-5)
    clamped |= {"B": model["B"][held:], "C": model["C"][:, held:]}
    with solved(pdre, clamped, CONTROL, 0.2) as result:
        wanted = result.gain([0, 0.199])
    with solved(pdre, model, CONTROL, 0.2) as result:
        assert relative(result.gain([0, 0.199])[:, :, free], wanted) < 3e-6
        assert result.file["reduced/A"].shape[0] < n, "half of the states"


@pytest.mark.parametrize("beta, ranks", [(2e-4, 1), (1e-3, 2)])
def test_the_energy_of_a_steel_beam_as_the_weight(pdre, beta, ranks):
    """The gain on the displacements stretches what the fast modes lack by four decades."""
    model = structure(solid((30, 2), (2, 0.05)), alpha=1, beta=beta)
    del model["C"]
    squares, modes = linalg.eigh(model["K"].toarray(), model["M"].toarray())
    w, n, to_modes = np.diag(np.sqrt(squares)), len(modes), modes.T @ model["M"]
    a = np.block([[0 * w, w], [-w, -np.diag(1 + beta * squares)]])
    b = np.r_[np.zeros((n, 1)), modes.T @ model["B"]]
    gain = 0 * b.T
    for _ in range(12):  # Newton's method.
        cost = linalg.solve_continuous_lyapunov((a - b @ gain).T,
                                                -np.eye(2 * n) - 1e-6 * gain.T @ gain)
        gain = 1e6 * b.T @ cost
    result = pdre.solve(*pdre.save(**model), "-state_weight", "energy", "-R", 1e-6,
                        "-dre_final_time", "inf", ranks=ranks)
    with package.open(result.path) as found:
        assert relative(found.gain(), gain @ linalg.block_diag(w @ to_modes, to_modes)) < 1e-6


def test_the_energy_of_a_fine_beam_goes_on_below_a_residual_of_noise(pdre):
    """Against the slowest 60 modes, on which the others leave no mark."""
    model = structure(beam(128), beta=1e-4)
    modes, slow = Modal(**model), np.r_[196:256, 452:512]
    a, b, states = modes.a[np.ix_(slow, slow)], modes.b[slow], modes.to_state[:, slow]
    del model["C"]
    result = pdre.solve(*pdre.save(**model), "-state_weight", "energy", "-R", 1e-3,
                        "-dre_final_time", "inf")
    with package.open(result.path) as found:
        wanted = 1e3 * b.T @ flow(a, 1e3 * b @ b.T, np.eye(120), 200)[2]
        assert relative(found.gain() @ states, wanted) < 3e-6


def test_a_noise_that_moves_a_clamp_is_refused_at_once(pdre):
    model = structure(beam(16), 1e30, beta=1e-4)
    options = "-dre_form", "filter", "-dre_final_time", "inf", "-dre_rtol", 1e-4
    run = pdre(*pdre.save(**model), *options, "-state_weight", 1, status=1)
    assert "Keep noises" in run.stderr
    pdre.solve(*pdre.save(**model, state_weight=sparse.diags(1.0 * (np.arange(68) > 1))), *options)


@pytest.mark.parametrize("height, stiffening", [(0.005, 0), (0.05, 1e5)])
def test_the_energy_of_a_stiff_structure_is_right_or_says_so(pdre, height, stiffening):
    model = structure(solid((20, 2), (2, height)))
    joint = sparse.csc_matrix(([1, -1], ([0, 0], [60, 66])), (1, 120))
    model["K"] = model["K"] + stiffening * model["K"].max() * joint.T @ joint
    model["damping"] = model["M"] + 2e-4 * model["K"]
    del model["C"]
    gains, order = [], np.arange(120)
    for states in order, order[::-1]:
        renumbered = {name: a[states] if name == "B" else a[states][:, states]
                      for name, a in model.items()}
        result = pdre.solve(*pdre.save(**renumbered), "-state_weight", "energy", "-R", 1e-6,
                            "-dre_final_time", "inf", status=None)
        with package.open(result.path, check=False) as found:
            gains.append(found.gain()[:, np.r_[states, 120 + states]])
            estimate = found.error_estimate
    assert relative(*gains) < 10 * estimate, "rounding decides more than the estimate says"


@pytest.mark.parametrize("name, horizon, measured", [
    ("beam", np.inf, True), ("clamped by a penalty", 0.2, True), ("plane", np.inf, False),
    ("solid", 0.2, True)])
def test_filter_and_gramian(pdre, name, horizon, measured):
    model = MODELS[name]()
    model["C"] *= measured
    wanted = modal(name).covariance(horizon, FILTER["Q"], FILTER["R"] if measured else np.inf)
    with solved(pdre, model, FILTER, horizon, "-dre_form", "filter") as result:
        assert relative(result.X() @ np.eye(result.n), wanted) < 3e-6
        assert_has_a_factor(result)


@pytest.mark.parametrize("form", ["filter", "control"])
def test_a_gramian_with_data_at_all_rates(pdre, form):
    """A point force, or a sensor of the velocity there, brings in poles far above the slow modes.
    With Rayleigh damping the velocity of a mode has the variance b²/2d."""
    model = structure(beam(512), beta=1e-4)
    M, K, D, B = (model[name] for name in ("M", "K", "damping", "B"))
    mode = np.ones(M.shape[0])
    for _ in range(20):
        forces, mode = M @ mode, 0 * mode
        for _ in range(3):
            mode += spsolve(K, (forces - K.astype(np.longdouble) @ mode).astype(float))
        mode /= np.sqrt(mode @ M @ mode)
    wanted = (mode @ B)**2 / (2 * mode @ (D.astype(np.longdouble) @ mode))
    ports = {"C": 0 * B.T} if form == "filter" else {"B": 0 * B, "C": 0 * B.T, "Cv": B.T}
    with solved(pdre, model | ports, {"Q": 1, "R": 1}, np.inf, "-dre_form", form) as result:
        velocity = np.r_[0 * mode, M @ mode]
        assert velocity @ (result.X() @ velocity) == pytest.approx(float(wanted), rel=1e-6)


def test_the_gain_between_stored_times(pdre):
    with solved(pdre, MODELS["beam"](), CONTROL, 0.2, "-dre_steps", 2) as result:
        assert relative(result.gain(0.137), modal("beam").gain(0.063, **CONTROL)) < 3e-6


@pytest.mark.parametrize("rtol", [1e-1, 1e-2, 1e-3, 1e-4, 1e-8])
def test_each_tolerance_is_met_on_a_fine_beam(pdre, rtol):
    """Hermite elements converge so quickly that a coarse beam gives the gain's static part."""
    fine, coarse = structure(beam(600)), modal("beam")
    with solved(pdre, fine, CONTROL, np.inf, "-dre_rtol", rtol) as result:
        bent = np.c_[np.arange(1, 601)**2 / 600**2, 2 * np.arange(1, 601) / 600]
        force = result.gain() @ np.r_[bent.ravel(), np.zeros(1200)]
    wanted = coarse.gain(np.inf, **CONTROL) @ np.r_[bent[9::10].ravel(), np.zeros(120)]
    assert abs(force / wanted - 1) < 1e-3 + 30 * rtol


def test_several_poles_leave_the_recurrence_its_digits(pdre):
    """Side by side they all find the same lightly damped modes."""
    model = structure(solid((12, 2, 2), (0.4, 0.01, 0.012)), beta=2.5e-4)
    modes, bent = Modal(**model), np.r_[spsolve(model["K"], model["B"])[:, None], 0 * model["B"]]
    with solved(pdre, model | {"Z0": bent}, {"Q": 1, "R": 1e-11}, 0.5, "-dre_form", "filter",
                "-dre_max_columns", 200) as result:
        assert "poles" in result.file.attrs["method"]
        # By then the filter has forgotten its start.
        assert relative(result.X() @ np.eye(result.n), modes.covariance(0.5, 1, 1e-11)) < 3e-6


def test_lqg_does_not_wait_for_digits_of_the_open_loop(pdre):
    model = structure(beam(30), 1e20, 0.03, 3e-5)
    run = pdre(*pdre.save(**model), "-Q", 1e4, "-lqg_order", 4, "-lqg_measurement_noise", 1e-8,
               "-lqg_output", "controller.mat")
    k, plant = io.loadmat(pdre.folder / "controller.mat"), Modal(**model)
    y = flow(plant.a.T, 1e8 * plant.c.T @ plant.c, plant.b @ plant.b.T, np.inf)[2]
    x = flow(plant.a, plant.b @ plant.b.T, 1e4 * plant.c.T @ plant.c, np.inf)[2]
    optimum = plant.b.T @ x @ plant.b + plant.b.T @ x @ y @ x @ plant.b
    assert k["optimal_cost"] == pytest.approx(optimum, rel=3e-6)
    assert "the cost of the open loop an error" in run.stdout


def test_lqg_stabilises(pdre):
    pdre(*pdre.save(**MODELS["plane"]()), "-Q", CONTROL["Q"], "-R", CONTROL["R"], "-lqg_order", 6,
         "-lqg_measurement_noise", FILTER["R"], "-lqg_output", "controller.mat")
    k, plant = io.loadmat(pdre.folder / "controller.mat"), modal("plane")
    a, b, c = (k[name] for name in "abc")
    loop = np.block([[plant.a, plant.b @ c], [b @ plant.c, a]])
    assert np.linalg.eigvals(loop).real.max() < np.linalg.eigvals(plant.a).real.max() < 0


def first_order(form, M, K, damping, B, C):
    unit, zero = sparse.identity(M.shape[0]), 0 * B
    if form == "divided":
        K, damping, B, M = (sparse.diags(1 / M.diagonal()) @ a for a in (K, damping, B, M))
    S = M if form == "weak" else unit
    model = {"A": sparse.bmat([[None, S], [-K, -damping]], "csc"), "B": np.r_[zero, B],
             "E": sparse.block_diag([S, M], "csc"), "C": np.c_[C, 0 * C]}
    return {name: a for name, a in model.items() if (name, form) != ("E", "divided")}


@pytest.mark.parametrize("form, ranks", [("plain", 1), ("weak", 3), ("divided", 2)])
def test_a_first_order_form_is_solved_as_the_structure(pdre, form, ranks):
    model = MODELS["plane"]()
    if form == "divided":
        masses = model["M"].diagonal()
        model["M"] = sparse.diags(masses * (2 + np.sin(np.arange(len(masses)))), format="csc")
    wanted, first = Modal(**model), first_order(form, **model)
    order = np.random.default_rng(1).permutation(len(first["B"]))
    first = {name: a[order] if name == "B" else a[:, order] if name == "C" else a[order][:, order]
             for name, a in first.items()}
    with solved(pdre, first, CONTROL, 0.2, ranks=ranks) as result:
        assert relative(result.gain(0), wanted.gain(0.2, **CONTROL)[:, order]) < 3e-6
    with solved(pdre, first, CONTROL, np.inf) as result:
        assert "pole " in result.file.attrs["method"], "the single pole for waves"
    with solved(pdre, first, FILTER, np.inf, "-dre_form", "filter") as result:
        covariance = wanted.covariance(np.inf, **FILTER)[order][:, order]
        assert relative(result.X() @ np.eye(result.n), covariance) < 3e-6


@pytest.mark.parametrize("form", ["weak", "divided"])
def test_a_first_order_form_with_a_weight_on_the_whole_state(pdre, form):
    n = 60
    K = n**2 * sparse.diags([-1, 2, -1], [-1, 0, 1], (n, n))
    M = sparse.diags([1, 4, 1], [-1, 0, 1], (n, n)) / 6
    if form == "divided":
        M = sparse.diags(2 + np.sin(np.arange(n)))
    first = first_order(form, M, K, M + 0.01 * K, np.eye(n)[:, [20]], np.eye(n)[[40]])
    mass = first["E"].toarray() if "E" in first else np.eye(2 * n)
    a, b = (np.linalg.solve(mass, x) for x in (first["A"].toarray(), first["B"]))
    c = first["C"]
    weight = "-state_weight", 1
    with solved(pdre, first, {"Q": 1, "R": 1}, np.inf, *weight) as result:
        cost = linalg.solve_continuous_are(a, b, c.T @ c + np.eye(2 * n), 1)
        assert relative(result.gain(), b.T @ cost) < 3e-6
    with solved(pdre, first, {"Q": 1, "R": 1}, np.inf, *weight, "-dre_form", "filter") as result:
        noise = b @ b.T + np.linalg.inv(mass.T @ mass)
        covariance = linalg.solve_continuous_are(a.T, c.T, noise, 1)
        assert relative(result.gain(), mass @ covariance @ c.T) < 3e-6


def test_another_first_order_form_that_fails_points_to_the_second_order_one(pdre):
    model = MODELS["plane"]()
    M, B, C = model["M"], model["B"], model["C"]
    first = {"A": sparse.block_diag([-model["K"], M]), "B": np.r_[B, 0 * B], "C": np.c_[C, 0 * C],
             "E": sparse.bmat([[model["damping"], M], [M, None]])}
    result = pdre.solve(*pdre.save(**first), "-dre_final_time", "inf", "-dre_rtol", 1e-15, status=3)
    assert "-M and -K" in str(result.attrs["notes"])
