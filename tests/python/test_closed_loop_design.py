"""What `lqg` and `hinf` report of their controllers, against the dense loop with the full plant."""

import functools

import numpy as np
import pytest
from dense_loop import Plant
from scipy import linalg, sparse

import pdre


def rod(shift=0.0, n=50, drift=2):
    h, x = 1 / (n + 1), np.arange(1, n + 1) / (n + 1)
    E = h / 6 * sparse.diags([1, 4, 1], [-1, 0, 1], (n, n))
    A = sparse.diags([1 / h + drift, -2 / h, 1 / h - drift], [-1, 0, 1], (n, n)) + shift * E

    def bumps(*centres):
        return 40 * h * np.exp(-((x[:, None] - np.array(centres)) / 0.06) ** 2)

    return dict(A=A, E=E, B=bumps(0.2, 0.55), C=bumps(0.35, 0.9).T, Bw=bumps(0.8, 0.4, 0.1),
                Cz=bumps(0.65).T, Q=5, R=0.1, process_noise=2, measurement_noise=0.05)


def steel_beam(elements=16):
    """A cantilever in SI units, and its dense form in modal coordinates."""
    h = 1 / elements
    units = np.array([1, h, 1, h])
    stiffness = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]
    mass = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
    M, K = np.zeros((2, 2 * elements + 2, 2 * elements + 2))
    for i in range(0, 2 * elements, 2):
        K[i:i + 4, i:i + 4] += 2800 / h**3 * np.outer(units, units) * stiffness
        M[i:i + 4, i:i + 4] += 3.1 * h / 420 * np.outer(units, units) * mass
    M, K, node = M[2:, 2:], K[2:, 2:], np.eye(2 * elements)[:, ::2]
    ports = dict(B=node[:, [7]], C=node[:, [9]].T, Bw=node[:, [12]], Cz=node[:, [-1]].T)
    weights = dict(Q=1e8, R=1e-2, measurement_noise=1e-12)
    squares, shapes = linalg.eigh(K, M)
    rates, zero = np.diag(np.sqrt(squares)), 0 * M
    modal = {name: np.r_[0 * ports[name], shapes.T @ ports[name]] for name in ("B", "Bw")}
    modal |= {name: np.c_[ports[name] @ shapes / rates.diagonal(), 0 * ports[name]]
              for name in ("C", "Cz")}
    A = np.block([[zero, rates], [-rates, -np.diag(1 + 1e-5 * squares)]])
    return (dict(A=None, M=M, K=K, damping=M + 1e-5 * K, **ports, **weights),
            Plant.of(A, **modal, **weights))


def circuit():
    """Of index 1. The constraints pass both u and w to y and z."""
    random, n, k = np.random.default_rng(3), 14, 10
    A = random.standard_normal((n, n)) - 2.5 * np.eye(n)
    inputs, outputs = random.standard_normal((n, 4)), random.standard_normal((4, n))
    solved = linalg.solve(A[k:, k:], np.c_[A[k:, :k], inputs[k:]])
    top = np.c_[A[:k, :k], inputs[:k]] - A[:k, k:] @ solved
    seen = np.c_[outputs[:, :k], np.zeros((4, 4))] - outputs[:, k:] @ solved
    return (dict(A=A, E=np.diag(1.0 * (np.arange(n) < k)), B=inputs[:, :2], Bw=inputs[:, 2:],
                 C=outputs[:2], Cz=outputs[2:]),
            Plant.of(top[:, :k], top[:, k:k + 2], seen[:2, :k], Bw=top[:, k + 2:], Cz=seen[2:, :k],
                     to_y=seen[:2, k:], to_z=seen[2:, k:]))


@functools.cache
def case(name):
    """The arguments of a design, and the dense plant."""
    if name in ("beam", "circuit"):
        return steel_beam() if name == "beam" else circuit()
    given = rod() if name == "stable" else rod(30) | {"D": np.array([[0.3, -0.1], [0, 0.2]])}
    return given, Plant.of(**given)


def assert_margins(plant, k):
    assert k.modulus_margin == pytest.approx(1 / plant.peak(k, at_input=True), rel=1e-4)

    def all_stable(factor):
        return all(plant.is_stable(k, 1 + (factor - 1) * one) for one in np.eye(len(k.c)))

    lower, upper = k.gain_margin
    assert all_stable(1.001 * lower + 1e-5) and all_stable(min(0.999 * upper, 1e4))
    assert lower == 0 or not all_stable(0.999 * lower)
    assert upper == np.inf or not all_stable(1.001 * upper)
    turn = np.radians(min(k.phase_margin, 180))
    assert all_stable(np.exp(0.999j * turn))
    assert k.phase_margin == np.inf or not all_stable(np.exp(1.001j * turn))


@pytest.mark.parametrize("name, order, period, ranks", [
    ("stable", 4, None, 1), ("unstable", 6, None, 3), ("beam", 8, None, 1), ("circuit", 8, None, 1),
    ("stable", 4, 0.02, 1), ("unstable", 6, 0.01, 1), ("beam", 8, 1e-3, 2)])
def test_costs_and_margins(name, order, period, ranks):
    given, continuous = case(name)
    plant = continuous.sampled(period) if period else continuous
    k = pdre.lqg(**given, order=order, sample_time=period, ranks=ranks)
    assert len(k.a) == order and k.sample_time == (period or 0) and k.d.any() == bool(period)
    assert k.cost == pytest.approx(plant.cost(k), rel=3e-6)
    assert k.optimal_cost == pytest.approx(plant.optimal_cost(), rel=3e-6)
    assert k.open_loop_cost == pytest.approx(continuous.open_loop_cost(), rel=3e-6)
    assert k.optimal_cost <= k.cost < 1.02 * k.optimal_cost
    assert_margins(plant, k)


@pytest.mark.parametrize("name, period", [("stable", None), ("unstable", 0.01), ("beam", None)])
def test_integral_action_rejects_a_constant_disturbance(name, period):
    given, plant = case(name)
    plant, output = plant.sampled(period) if period else plant, len(plant.C) - 1
    k = pdre.lqg(**given, order=7, sample_time=period, integral=[output],
                 integral_weight=100 * given["Q"])
    assert len(k.a) == 7 and k.cost == pytest.approx(plant.cost(k), rel=3e-6)
    assert k.optimal_cost == pytest.approx(plant.optimal_cost(), rel=3e-6)
    assert_margins(plant, k)
    a, b, c, d = plant.closed(k)
    w = np.ones(plant.Bw.shape[1])
    steady = np.linalg.solve(bool(period) * np.eye(len(a)) - a, b[:, :len(w)] @ w)
    x, u = steady[:len(plant.A)], (c @ steady + d[:, :len(w)] @ w)[len(plant.Cz):]
    parts = [(plant.C @ x)[output], (plant.D @ u)[output], (plant.Dw @ w)[output]]
    assert abs(sum(parts)) < 1e-8 * max(np.abs(parts))


@pytest.mark.parametrize("name, order, ranks", [
    ("stable", 4, 1), ("unstable", 6, 3), ("beam", 8, 1), ("circuit", None, 1)])
def test_hinf(name, order, ranks):
    given, plant = case(name)
    k = pdre.hinf(**given, order=order, ranks=ranks)
    assert plant.is_stable(k) and k.gamma == pytest.approx(plant.peak(k), rel=1e-5)
    assert k.least_gamma <= k.gamma <= 1.1001 * k.least_gamma and not k.notes
    assert plant.admits(1.0001 * k.least_gamma) and not plant.admits(0.9999 * k.least_gamma)
    assert_margins(plant, k)


def test_a_gamma_is_reached_or_refused():
    given, plant = case("unstable")
    least = pdre.hinf(**given).least_gamma
    with pytest.raises(pdre.SolveError, match=f"too small.* is {str(least)[:5]}"):
        pdre.hinf(**given, order=6, gamma=0.99 * least)
    k = pdre.hinf(**given, gamma=1.001 * least)
    assert plant.peak(k) <= 1.00101 * least
    with pytest.raises(pdre.SolveError, match=rf"reaches gamma.*Order {len(k.a)} does"):
        pdre.hinf(**given, order=len(k.a) - 1, gamma=1.001 * least)
    with pytest.raises(pdre.SolveError, match="has not converged"):
        pdre.hinf(**given, gamma=1.001 * least, options={"dre_max_columns": 12})


def test_a_least_gamma_that_the_sensor_sets():
    """What y does not show of w at one frequency, no controller keeps from z. The loop gain is so
    high that balancing loses the digits of that."""
    random, n = np.random.default_rng(89), 43
    for _ in range(4):
        A = random.standard_normal((n, n)) / n**0.5
        A -= (linalg.eigvals(A).real.max() + 0.03) * np.eye(n)
        ports = random.standard_normal((7, n))
        given = dict(A=A, B=ports[:2].T, Bw=ports[2:5].T, C=ports[5:6], Cz=ports[6:], Q=100, R=4e-3,
                     process_noise=70, measurement_noise=7e-3)
        plant, points = Plant.of(**given), 1j * np.linspace(0, 1.5, 400)[:, None, None]
        x = np.linalg.solve(points * np.eye(n) - A, plant.Bw[None])
        y, z = plant.C @ x + plant.Dw, plant.Cz @ x
        unseen = np.linalg.norm(z - z @ np.linalg.pinv(y) @ y, 2, (1, 2)).max()
        assert pdre.hinf(**given).least_gamma > (1 - 1e-5) * unseen


def high_gain_plant(seed):
    """Its loop is thousands of times as fast as the plant."""
    random, n = np.random.default_rng(seed), 12
    A = random.standard_normal((n, n)) / n**0.5
    A -= (linalg.eigvals(A).real.max() + 0.01) * np.eye(n)
    ports = random.standard_normal((6, n))
    return dict(A=3e-3 * A, B=ports[:1].T, Bw=ports[1:3].T, C=ports[3:4], Cz=ports[4:], Q=10,
                R=0.1, measurement_noise=0.01)


@pytest.mark.parametrize("seed", [4, 7, 10, 15])
def test_rounding_is_not_taken_for_too_small_a_gamma(seed):
    given = high_gain_plant(seed)
    k, plant = pdre.hinf(**given), Plant.of(**given)
    assert k.gamma == pytest.approx(plant.peak(k), rel=1e-3)
    assert plant.admits(1.01 * k.least_gamma) and not plant.admits(0.99 * k.least_gamma)


def test_without_actuators_the_least_gamma_is_the_norm_of_the_plant():
    given = rod() | {"B": np.zeros((50, 2))}
    k = pdre.hinf(**given, order=2)
    assert k.least_gamma == pytest.approx(Plant.of(**given).peak(k), rel=1e-5)
    assert k.cost == pytest.approx(k.open_loop_cost) and k.modulus_margin == pytest.approx(1)


def test_the_small_plant_has_the_response_of_the_full_one():
    given, _ = case("unstable")
    a, b, c, d = pdre.lqg(**given, order=6).plant
    wanted = np.r_[given["C"], given["Cz"]] @ linalg.solve(
        (5j * given["E"] - given["A"]).toarray(), np.c_[given["B"], given["Bw"]])
    wanted[:2, :2] += given["D"]
    assert c @ linalg.solve(5j * np.eye(len(a)) - a, b) + d == pytest.approx(wanted, rel=1e-6)


def test_a_large_plant_in_any_order_of_its_states():
    """Its eigenvectors are sines, so the first hundred make the reference."""
    n = 5000
    given, order = rod(30, n, drift=0), np.random.default_rng(0).permutation(n)
    modes = np.sin(np.pi * np.outer(np.arange(1, n + 1), np.arange(1, 101)) / (n + 1))

    def in_states(V):
        return given | {name: V.T @ (given[name] @ V) for name in "AE"} | {
            name: V.T @ given[name] for name in ("B", "Bw")} | {
            name: given[name] @ V for name in ("C", "Cz")}

    k = pdre.hinf(**in_states(sparse.identity(n, format="csc")[:, order]), order=6, ranks=2)
    plant = Plant.of(**in_states(modes))
    assert k.gamma == pytest.approx(plant.peak(k), rel=1e-5)
    assert k.cost == pytest.approx(plant.cost(k), rel=3e-6)


def test_an_unstable_mode_that_only_the_probe_finds():
    """At this tolerance two bases agree before either has the mode."""
    given = rod(n=150)
    given["A"] = sparse.block_diag([given["A"], [[0.01, 300], [-300, 0.01]]])
    given["E"] = sparse.block_diag([given["E"], np.eye(2)])
    given |= {name: np.pad(given[name], [(0, 2), (0, 0)], constant_values=1)
              for name in ("B", "Bw")}
    given |= {name: np.pad(given[name], [(0, 0), (0, 2)]) for name in ("C", "Cz")}
    with pytest.raises(pdre.SolveError, match=r"0.01 \+/- 300i .*not detectable"):
        pdre.lqg(**given, order=4, rtol=0.2, options={"dre_max_columns": 140})


@pytest.mark.parametrize("changes, said", [
    (dict(Bw=np.ones(49)), "Bw is 49 x 1"),
    (dict(Cz=np.full(50, np.nan)), "Cz contains NaN"),
    (dict(Q=np.eye(2)), "Q is 2 x 2 but must be 1 x 1"),
    (dict(process_noise=np.eye(2)), "the process noise is 2 x 2 but must be 3 x 3"),
    (dict(integral=[2]), "they are 0 to 1"),
    (dict(integral=[1, 1]), "twice"),
    (dict(integral=[0.5]), "must be indices"),
    (dict(integral=[0, 1], order=1), "counts the 2 integrators"),
    (dict(integral=[0], integral_weight=0), "the integral weight is not positive definite"),
    (dict(integral=[0, 1], B=np.ones(50)), "needs as many inputs"),
])
def test_bad_input(changes, said):
    with pytest.raises(pdre.InputError, match=said):
        pdre.lqg(**rod() | {"order": 4} | changes)


def test_designs_that_do_not_exist():
    beam = case("beam")[0]
    with pytest.raises(pdre.SolveError, match="integral action cannot hold"):
        pdre.lqg(**beam | {"C": None, "Cv": beam["C"]}, order=4, integral=0)
    with pytest.raises(pdre.InputError, match="no finite variance"):
        pdre.lqg(**case("circuit")[0], order=4, sample_time=0.1)
    with pytest.raises(pdre.InputError, match="continuous time only"):
        pdre.hinf(**beam, sample_time=0.1)
    with pytest.raises(pdre.SolveError, match="mode at 1 .*not stabilisable"):
        pdre.hinf(np.diag([1.0, -1]), [0, 1], [1, 1])
    with pytest.raises(pdre.SolveError, match="mode at 1 is not stable, and B is zero"):
        pdre.lqg(np.diag([1.0, -1]), [0, 0], [1, 1], Bw=[1, 1], order=1)
    for period in 1, 100:
        with pytest.raises(pdre.SolveError, match="too long for the mode that grows"):
            pdre.lqg(**case("unstable")[0], order=4, sample_time=period)
