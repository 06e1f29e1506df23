"""The sampled filter and `estimate`, against the dense filter and smoothers."""

import h5py
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from dense_kalman import Kalman, field_errors, sampled, simulated
from oracles import random_model, relative_error
from programs import needs_module

import pdre
from pdre import plotting

MODEL, H = random_model(), 0.05
A, B, C, E = MODEL.A, MODEL.B, MODEL.C, MODEL.E
BW = np.random.default_rng(8).standard_normal((12, 4))
Q, R, X0 = np.diag([2, 1, 0.5, 3]) + 0.3, 0.01 * MODEL.Q, np.linspace(-1, 2, 12)
Z0 = np.eye(12) + 0.1
PLANT = dict(E=E, D=MODEL.D, Bw=BW, Z0=Z0, x0=X0, sample_time=H, process_noise=Q,
             measurement_noise=R)
STEP = sampled(*(np.linalg.solve(E, a) for a in (A, B, BW)), Q, H)


def logged(step, C, R, x0, P0, count, gap=slice(0), lost=0.1, stable=None):
    """Outputs without D u, inputs that jump, and their dense filter."""
    random = np.random.default_rng(4)
    u = np.repeat(random.standard_normal((count // 13 + 1, step[1].shape[1])), 13, axis=0)[:count]
    y = simulated(*stable or step, C, R, u, x0)
    y[random.random(y.shape) < lost] = y[gap] = np.nan
    return y, u, Kalman(*step, C, R, y, u, x0, P0)


Y, U, DENSE = logged(STEP, C, R, X0, Z0 @ Z0.T, 90, slice(40, 60))
Y += U @ MODEL.D.T


def rod(n):
    """Heat on [0, 1]: the points, A, a heater, a noise at one point, and two sensors."""
    points, unit = np.arange(1, n + 1) / (n + 1), np.eye(n)
    laplacian = (np.eye(n, k=1) - 2 * unit + np.eye(n, k=-1)) * (n + 1) ** 2
    return points, laplacian, np.c_[points > 0.8] * 1.0, 20 * unit[:, [n // 3]], unit[[n // 7, -9]]


@pytest.mark.parametrize("smooth, ranks", [(False, 1), (True, 1), (True, 3)])
def test_every_sample_of_a_full_plant(smooth, ranks, tmp_path):
    path = tmp_path / "estimate.h5"
    pdre.estimate(A, B, C, Y, U, smooth=smooth, ranks=ranks, output=path, **PLANT).close()
    wanted = DENSE.rauch_tung_striebel() if smooth else DENSE.filtered()
    with pdre.open_estimate(path) as estimate, h5py.File(path) as file:
        assert max(field_errors(estimate, wanted, range(90))) < 1e-7
        predicted = np.array([step.predicted for step in DENSE.steps]) + U @ MODEL.D.T
        np.testing.assert_allclose(estimate.predicted, predicted, atol=1e-9)
        np.testing.assert_allclose(estimate.innovations, Y - predicted, atol=1e-9)
        np.testing.assert_allclose(estimate.innovation_std, [s.deviation for s in DENSE.steps])
        assert estimate.log_likelihood == pytest.approx(DENSE.log_likelihood, rel=1e-9)
        assert relative_error(file["fields/mean"][:, 0], estimate.mean(-1)) < 1e-12
        assert relative_error(file["fields/std"][:, 0], estimate.std(89)) < 1e-12


@pytest.mark.parametrize("growth, wind, rtol", [(0, 0, 1e-4), (13, 0, 1e-6), (0, 20, 1e-6)])
def test_the_tolerance_holds_on_a_smaller_basis(growth, wind, rtol):
    n, h = 110, 0.01
    points, A, B, Bw, C = rod(n)
    stable = sampled(A, B, Bw, np.eye(1), h)
    A = A + growth * np.eye(n) + wind * (n + 1) * (np.eye(n, k=-1) - np.eye(n))
    x0, Z0 = np.ones(n), np.c_[points * (1 - points)]
    y, u, dense = logged(sampled(A, B, Bw, np.eye(1), h), C, 0.01 * np.eye(2), x0, Z0 @ Z0.T, 150,
                         slice(30, 120), stable=stable)
    for smooth, wanted in (False, dense.filtered()), (True, dense.bryson_frazier()):
        estimate = pdre.estimate(A, B, C, y, u, Bw=Bw, x0=x0, Z0=Z0, sample_time=h, rtol=rtol,
                                 measurement_noise=0.01, smooth=smooth)
        assert estimate.reason == "CONVERGED_RTOL"
        assert max(field_errors(estimate, wanted, [0, 1, 2, 13, 14, 75, 119, 120, 149])) < rtol


@pytest.mark.parametrize("penalty", [1e13, 1e30])
def test_an_input_that_sets_a_boundary_value_through_a_penalty(penalty):
    n, h = 60, 0.002
    _, A, _, Bw, C = rod(n)
    step = sampled(A[1:, 1:], A[1:, :1], Bw[1:], np.eye(1), h)
    y, u, dense = logged(step, C[:, 1:], np.eye(2), np.zeros(n - 1), np.zeros((n - 1,) * 2), 30)
    held = np.eye(n, 1)
    A[0, 0] = -penalty
    estimate = pdre.estimate(A, penalty * held, C, y, u, Bw=Bw, sample_time=h)
    boundary = np.r_[[[0]], u] @ held.T
    errors = field_errors(estimate, dense.filtered(), range(30), np.eye(n)[:, 1:], boundary)
    assert max(errors) < 1e-6


def test_a_limit_on_the_basis_is_no_success():
    _, A, B, Bw, C = rod(110)
    with pytest.raises(pdre.NotConvergedError) as error:
        pdre.estimate(A, B, C, np.ones((20, 2)), np.ones(20), Bw=Bw, sample_time=1e-3,
                      options={"dre_max_columns": 16})
    assert error.value.result.error_estimate > 1e-6


def test_a_covariance_that_settles_between_gaps():
    y, u, dense = logged(STEP, C, R, X0, Z0 @ Z0.T, 1500, slice(700, 730), lost=0)
    estimate = pdre.estimate(A, B, C, y, u, **PLANT | dict(D=None))
    assert max(field_errors(estimate, dense.filtered(), [699, 729, 731, 1499])) < 1e-8
    assert estimate.log_likelihood == pytest.approx(dense.log_likelihood, rel=1e-9)


def test_a_huge_initial_covariance_costs_few_digits():
    # A constant state that is measured directly is the mean of its samples.
    y = np.random.default_rng(0).standard_normal(50)
    estimate = pdre.estimate([[0.0]], [[0.0]], [[1.0]], y, Z0=[[1e8]], sample_time=1)
    assert estimate.mean(49) == pytest.approx(y.mean(), rel=1e-6)
    assert estimate.std(49) == pytest.approx(50 ** -0.5, rel=1e-6)


def test_a_state_that_is_zero_throughout():
    estimate = pdre.estimate(A, B, C, Y, process_noise=0, sample_time=H, smooth=True)
    assert not estimate.mean(5).any() and not estimate.std(5).any()
    np.testing.assert_array_equal(estimate.innovations, Y)


def index_one():
    """The last two states are algebraic, and follow the inputs at once."""
    slow, fast = slice(10), slice(10, 12)
    lift = np.r_[np.eye(10), -np.linalg.solve(A[fast, fast], A[fast, slow])]
    direct = np.r_[np.zeros((10, 2)), -np.linalg.solve(A[fast, fast], B[fast])]
    Bw = BW * (np.arange(12) < 10)[:, None]
    plant = dict(A=A, B=B, C=C, Bw=Bw, E=np.diag(np.arange(12) < 10) * 1.0)
    return plant, (A[slow] @ lift, B[slow] + A[slow] @ direct, Bw[slow], C @ lift), lift, direct


def constrained():
    G = np.random.default_rng(2).standard_normal((12, 3))
    V = scipy.linalg.null_space(G.T)
    return dict(A=A, B=B, C=C, Bw=BW, G=G), (V.T @ A @ V, V.T @ B, V.T @ BW, C @ V), V, None


def second_order():
    M, K = np.diag(np.linspace(1, 2, 12)), -rod(12)[1]
    damping, zero = 0.01 * K + 0.1 * M, np.zeros((12, 12))
    lower = np.r_[zero, np.linalg.inv(M)]
    first_order = np.eye(24, k=12) - lower @ np.c_[K, damping]
    return (dict(A=None, M=M, K=K, damping=damping, B=B, Bw=BW, C=C, Cv=C[::-1]),
            (first_order, lower @ B, lower @ BW, np.c_[C, C[::-1]]), np.eye(24), None)


@pytest.mark.parametrize("structure", [index_one, constrained, second_order])
def test_structures(structure):
    plant, (a, b, bw, c), lift, direct = structure()
    x0, z0 = np.cos(np.arange(len(a))), np.sin(np.c_[np.arange(len(a))])
    y, u, dense = logged(sampled(a, b, bw, Q, H), c, R, x0, z0 @ z0.T, 40, slice(20, 25))
    states = None if direct is None else u @ direct.T
    estimate = pdre.estimate(y=y if states is None else y + states @ C.T, u=u, x0=lift @ x0,
                             Z0=lift @ z0, sample_time=H, process_noise=Q, measurement_noise=R,
                             smooth=True, **plant)
    assert max(field_errors(estimate, dense.bryson_frazier(), range(40), lift, states)) < 1e-6

    settings = dict(form="filter", sample_time=H, Q=Q, R=R, Z0=lift @ z0)
    complete = logged(sampled(a, b, bw, Q, H), c, R, x0, z0 @ z0.T, 11, lost=0)[2]
    covariance, plant["B"] = complete.steps[10].prior[1], plant.pop("Bw")
    result = pdre.solve(final_time=10 * H, **plant, **settings)
    assert relative_error(result.X() @ np.eye(len(lift)), lift @ covariance @ lift.T) < 1e-6


def test_states_in_no_order_are_renumbered_and_put_back():
    # A rod of 4,100 points, whose first one takes the value of the input.
    n, order = 4100, np.random.default_rng(0).permutation(4100)
    A = scipy.sparse.diags([1, -2, 1], [-1, 0, 1], (n, n)).tolil() * n
    A[0, :2], E = [-1, 0], scipy.sparse.diags(np.sign(np.arange(n)) / n, format="csr")
    points = np.linspace(0, 1, n)
    found = [
        pdre.estimate(A.tocsr()[p][:, p], (points == 0)[p], (points > 0.9)[p] / n, Y[:9, 0],
                      U[:9, 0], E=E[p][:, p], Bw=points[p] / n, x0=points[p],
                      sample_time=H, rtol=1e-4)
        for p in (np.arange(n), order)
    ]
    assert found[0].mean(8)[0] == pytest.approx(U[8, 0])
    assert relative_error(found[1].mean(8), found[0].mean(8)[order]) < 1e-4
    assert relative_error(found[1].std(8), found[0].std(8)[order]) < 1e-4


def test_noise_that_reaches_the_outputs_at_once_is_refused():
    plant = index_one()[0] | dict(Bw=BW, sample_time=H)
    with pytest.raises(pdre.InputError, match="follow the process noise at once"):
        pdre.estimate(y=Y, **plant)
    del plant["Bw"]
    with pytest.raises(pdre.InputError, match="follow the process noise at once"):
        pdre.solve(final_time=1, form="filter", **plant)


def test_a_discrete_plant():
    F, G, noise = STEP[0], STEP[1], 0.1 * BW
    y, u, dense = logged((F, G, noise @ Q @ noise.T), C, R, X0, Z0 @ Z0.T, 40, slice(20, 25))
    changes = dict(D=None, sample_time=None, discrete=True, Bw=E @ noise)
    estimate = pdre.estimate(E @ F, E @ G, C, np.ma.masked_invalid(y), u, **PLANT | changes)
    assert max(field_errors(estimate, dense.filtered(), range(40))) < 1e-7


@needs_module
def test_one_sample_at_a_time():
    kalman = pdre.KalmanFilter(A, B, C, **PLANT)
    for k, (y, u) in enumerate(zip(Y, U)):
        if k == 50:
            with pytest.raises(pdre.InputError, match="y has Inf at sample 50"):
                kalman.step(np.full(3, np.inf), u)
        if k % 13:
            innovations = kalman.step(y)
        else:  # As a feedback law, which knows the input only after the sample.
            innovations = kalman.step(y - MODEL.D @ u, 0 * u)
            kalman.hold(u)
        mean, covariance = DENSE.steps[k].posterior
        np.testing.assert_allclose(np.nan_to_num(innovations), DENSE.steps[k].innovation, atol=1e-9)
        assert relative_error(kalman.mean(), mean) < 1e-8
        assert relative_error(kalman.std(), np.sqrt(np.diag(covariance))) < 1e-8
    assert len(kalman) == 90
    assert kalman.log_likelihood == pytest.approx(DENSE.log_likelihood, rel=1e-9)


@needs_module
def test_a_loop_outlasts_the_horizon_of_its_first_basis():
    n, h = 40, 1e-4
    _, A, B, Bw, C = rod(n)
    y, u, dense = logged(sampled(A, B, Bw, np.eye(1), h), C, np.eye(2), np.zeros(n),
                         np.zeros((n, n)), 4100, lost=0)
    kalman = pdre.KalmanFilter(A, B, C, Bw=Bw, sample_time=h, rtol=1e-4)
    innovations = np.array([kalman.step(*row) for row in zip(y, u)])
    np.testing.assert_allclose(innovations, [step.innovation for step in dense.steps], atol=1e-4)
    assert relative_error(kalman.mean(), dense.steps[-1].posterior[0]) < 1e-4
    assert kalman.log_likelihood == pytest.approx(dense.log_likelihood, rel=1e-5)


@pytest.mark.parametrize("changes, message", [
    (dict(y=Y.T), "90 values for each sample|must have"),
    (dict(u=U[1:]), "u has 89 samples|must have"),
    (dict(u=np.where(U > 1, np.nan, U)), "Only outputs may be missing"),
    (dict(sample_time=None), "needs the sample_time"),
    (dict(measurement_noise=0), "not positive definite"),
    (dict(process_noise=np.eye(2)), "must be 4 ?x ?4"),
    (dict(x0=X0[1:]), "12"),
    (dict(Z0=None, initial_covariance=1), "give Bw, and Z0 or X0"),
])
def test_refusals(changes, message):
    with pytest.raises(pdre.InputError, match=message):
        pdre.estimate(A, B, C, **PLANT | dict(y=Y, u=U) | changes)


def test_the_picture_has_each_output_in_its_band(tmp_path):
    estimate = pdre.estimate(A, B, C, Y, U, output=tmp_path / "estimate.h5", **PLANT)
    assert plotting.main([str(tmp_path / "estimate.h5"), "--dpi", "30"]) == 0
    assert (tmp_path / "estimate.png").exists()
    output, innovations = estimate.plot().axes[2:4]
    np.testing.assert_array_equal(output.lines[0].get_ydata(), Y[:, 1])
    band = output.collections[0].get_paths()[0].vertices
    in_gap = band[np.isclose(band[:, 0], 59 * H), 1]
    assert np.ptp(in_gap) == pytest.approx(4 * DENSE.steps[59].deviation[1])
    scaled = [step.innovation[1] / step.deviation[1] for step in DENSE.steps]
    np.testing.assert_allclose(np.nan_to_num(innovations.lines[0].get_ydata()), scaled, atol=1e-7)


@pytest.mark.parametrize("initial", ["Z0", "initial_covariance"])
def test_the_filter_form_gives_the_covariance_before_a_sample_and_the_gain_of_its_update(initial):
    n, h = 70, 0.002
    points, A, _, Bw, C = rod(n)
    E = (np.eye(n) * 4 + np.eye(n, k=1) + np.eye(n, k=-1)) / 3
    start = np.c_[points] if initial == "Z0" else np.diag(1 + points)
    step = sampled(np.linalg.solve(E, A), Bw, np.linalg.solve(E, Bw), np.eye(1), h)
    covariance = start @ start.T if initial == "Z0" else start
    steps = logged(step, C, 0.01 * np.eye(2), 0 * points, covariance, 41, lost=0)[2].steps
    plant = dict(E=E, R=0.01, form="filter", sample_time=h, steps=2, **{initial: start})
    with pdre.solve(A, Bw, C, 40 * h, **plant) as result:
        for k in 0, 1, 7, 20, 40:
            assert relative_error(result.gain(k * h), E @ steps[k].gain) < 1e-6
            if initial == "Z0":
                assert relative_error(result.X(k * h) @ np.eye(n), steps[k].prior[1]) < 1e-6
    limit = scipy.linalg.solve_discrete_are(step[0].T, C.T, step[2], 0.01 * np.eye(2))
    with pdre.solve(A, Bw, C, np.inf, **plant) as result:
        gain = E @ limit @ C.T @ np.linalg.inv(C @ limit @ C.T + 0.01 * np.eye(2))
        assert relative_error(result.gain(0), gain) < 1e-6


def test_initial_covariance_is_that_of_the_state():
    covariance = Z0 @ Z0.T
    plant = dict(E=E, form="filter", initial_covariance=covariance)
    with pdre.solve(A, B, C, 1, ranks=2, **plant) as result:
        assert relative_error(result.gain(0), E @ covariance @ C.T) < 1e-6
    for more, message in [({}, "belongs to the filter form"),
                          (dict(form="filter", terminal_weight=1), "Give one of them")]:
        with pytest.raises(pdre.InputError, match=message):
            pdre.solve(A, B, C, 1, initial_covariance=1, **more)


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_plant_without_inputs_needs_no_b(ranks):
    wanted = Kalman(*STEP, C, R, Y, 0 * U, X0, Z0 @ Z0.T)
    with pdre.estimate(A, None, C, Y, ranks=ranks, **PLANT | dict(D=None)) as estimate:
        assert max(field_errors(estimate, wanted.filtered(), range(90))) < 1e-7
