"""Values between stored times, against closed forms and Runge–Kutta."""

import numpy as np
import pytest
import scipy.linalg
from oracles import Array, integrate, random_model, relative_error

import pdre._cache
from pdre._flow import Flow
from pdre._gain_table import GainTable
from pdre._interpolation import interpolate


def solution(flow: Flow, t: float) -> Array:
    z = flow.factor(t)
    return z @ z.T


def scalar_solution(a: float, b: float, c: float, y0: float, t: float) -> float:
    """Of y' = 2ay − b²y² + c²."""
    rate = np.hypot(a, b * c)
    tanh = np.tanh(rate * t)
    return float((y0 * (rate + a * tanh) + c * c * tanh) / (rate - a * tanh + y0 * b * b * tanh))


def test_agrees_with_runge_kutta_at_times_in_any_order() -> None:
    m = random_model()
    want = integrate(
        lambda y: m.A.T @ y + y @ m.A - y @ m.B @ m.B.T @ y + m.C.T @ m.C, m.Z0 @ m.Z0.T, 3
    )
    flow = Flow(m.A, m.B, m.C, m.Z0)
    for t in (0.3, 3, 0, 1e-7, 1.234567):
        assert relative_error(solution(flow, t), want(t)) < 1e-10


@pytest.mark.parametrize(
    "a, b, c, z0",
    [
        (-1, 1, 1, 0),
        (-1, 1, 1, 1e8),
        (3, 2, 0.5, 1),
        (-1e6, 1e-7, 1e9, 0),
        (-2, 0, 1e12, 0),
        (-0.001, 1e-9, 0, 1e9),
    ],
)
@pytest.mark.parametrize("t", [1e-15, 1e-4, 0.7, 1e3])
def test_scalar_equations_of_any_scale(a: float, b: float, c: float, z0: float, t: float) -> None:
    flow = Flow(*(np.array([[value]], float) for value in (a, b, c, z0)))
    want = scalar_solution(a, b, c, z0**2, t)
    assert solution(flow, t)[0, 0] == pytest.approx(want, rel=1e-11, abs=0)


@pytest.mark.parametrize("z0, limit", [(0.0, 0.0), (1.0, 10.0), (1e-40, 10.0)])
def test_unstable_unobserved_mode_over_a_long_time(z0: float, limit: float) -> None:
    """Doubling alone would overflow. The mode stays at rest unless X(0) excites it."""
    flow = Flow(np.diag([5.0, -1.0]), np.eye(2), np.array([[0.0, 1.0]]), np.array([[z0], [0.0]]))
    assert relative_error(solution(flow, 1e9), np.diag([limit, np.sqrt(2) - 1])) < 1e-11


def test_stiff_and_lightly_damped_models_reach_the_algebraic_solution() -> None:
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((4, 4)))[0]
    a = scipy.linalg.block_diag([[0, 1], [-1e4, -1e-3]], -1e5, -1e-2)
    a, b, c = rotation.T @ a @ rotation, np.ones((4, 1)), np.ones((1, 4))
    want = scipy.linalg.solve_continuous_are(a, b, c.T @ c, np.eye(1))
    assert relative_error(solution(Flow(a, b, c, np.zeros((4, 0))), 1e7), want) < 1e-7


@pytest.mark.parametrize("fast", [1e6, 1e15])
def test_a_slow_rate_beside_a_fast_one_keeps_its_digits(fast: float) -> None:
    """Over a step that resolves the fast mode, the slow one hardly changes."""
    flow = Flow(np.diag([-fast, -1e-3]), np.diag([1, 1e-3]), np.eye(2), np.diag([1.0, 30]))
    want = scalar_solution(-1e-3, 1e-3, 1, 900, 700)
    assert solution(flow, 700)[1, 1] == pytest.approx(want, rel=1e-11)


def test_no_inputs_and_no_outputs() -> None:
    a, none = np.array([[0.0, 1.0], [0.0, 0.0]]), np.zeros((2, 0))
    flow = Flow(a, none, none.T, np.array([[1.0], [0.0]]))
    assert relative_error(solution(flow, 1e3), np.outer([1, 1e3], [1, 1e3])) < 1e-12


def test_overflow_is_an_error() -> None:
    flow = Flow(np.eye(1), np.zeros((1, 1)), np.eye(1), np.zeros((1, 0)))
    with pytest.raises(OverflowError):
        flow.factor(1e4)


def test_interpolation_is_cubic_and_avoids_a_layer() -> None:
    times = np.array([0, 1, 1.5, 3, 4, 6])
    samples = (times**3 - 2 * times).reshape(-1, 1, 1)
    samples[0] = 1e6
    for t in 1.2, 3.3, 5.9:
        assert interpolate(times, samples, t)[0, 0] == pytest.approx(t**3 - 2 * t, rel=1e-13)


def table_of(a: Array, b: Array, c: Array, z0: Array, horizon: float) -> GainTable:
    states, inputs = np.eye(len(a)), np.eye(b.shape[1])
    return GainTable(Flow(a, b, c, z0, horizon), inputs, states, states, rtol=1e-8)


@pytest.mark.parametrize(
    "a, b, c, z0", [(-1, 1, 1, 0), (-1, 1, 1, 1e6), (3, 2, 0.5, 1), (-1e6, 1e-7, 1e9, 0)]
)
def test_tabulated_gain_in_a_boundary_layer(a: float, b: float, c: float, z0: float) -> None:
    table = table_of(*(np.array([[value]], float) for value in (a, b, c, z0)), horizon=50)
    for t in np.geomspace(50, 1e-14, 40):
        want = b * scalar_solution(a, b, c, z0**2, t)
        assert table.at(t).value()[0, 0] == pytest.approx(want, rel=1e-8, abs=0)


def test_a_gain_that_starts_like_a_power_of_time() -> None:
    """A double integrator whose input is too weak to act."""
    a, b = np.array([[0, 1.0], [0, 0]]), np.array([[0], [1e-9]])
    table = table_of(a, b, np.array([[1.0, 0]]), np.zeros((2, 0)), horizon=1)
    for t in 0.7, 1e-3, 1e-7:
        assert relative_error(table.at(t).value(), 1e-9 * np.array([[t**2 / 2, t**3 / 3]])) < 1e-8


def test_tabulated_gain_of_waves_in_any_order(monkeypatch: pytest.MonkeyPatch) -> None:
    """Short panels keep a few columns of a Y of full rank, and the cache holds few of them."""
    rng = np.random.default_rng(1)
    a = scipy.linalg.block_diag(*([[-0.01, w], [-w, 0]] for w in np.linspace(1, 30, 25)))
    b, c, z0 = rng.standard_normal((50, 2)), rng.standard_normal((3, 50)), np.eye(50)
    want = integrate(lambda y: a.T @ y + y @ a - y @ b @ b.T @ y + c.T @ c, z0, 2)
    other, times = table_of(a, b, c, z0, 2), rng.uniform(0, 2, 30)
    monkeypatch.setattr(pdre._cache, "CACHE_BYTES", 100_000)
    table = table_of(a, b, c, z0, 2)
    gains = [table.at(t).value() for t in times]
    for t, gain in zip(times, gains):
        assert relative_error(gain, b.T @ want(t)) < 1e-8
    assert all(np.array_equal(other.at(times[i]).value(), gains[i]) for i in (29, 3, 0))


def test_an_oscillation_that_all_nodes_miss() -> None:
    w = 2 * np.pi * 64
    a, b = np.array([[0, w], [-w, 0]]), np.array([[1e-9], [0]])
    table = table_of(a, b, np.zeros((0, 2)), np.diag([2.0, 1]), horizon=1)
    for t in 0.3, 0.777:
        cos, sin = np.cos(w * t), np.sin(w * t)
        want = 1e-9 * np.array([[4 * cos**2 + sin**2, 3 * cos * sin]])
        assert relative_error(table.at(t).value(), want) < 1e-8


def test_tabulated_gain_with_an_unstable_unobserved_mode() -> None:
    a, c = np.diag([5.0, -1.0]), np.array([[0, 1.0]])
    table = table_of(a, np.eye(2), c, np.diag([1e-40, 0]), 1e3)
    for t in 999, 18.5, 17, 0.2:
        want = np.diag([1 / (0.1 + 1e80 * np.exp(-10 * t)), scalar_solution(-1, 1, 1, 0, t)])
        assert relative_error(table.at(t).value(), want) < 1e-8
