"""Values between stored times, against closed forms and Runge–Kutta."""

import numpy as np
import pytest
import scipy.linalg
from oracles import Array, integrate, relative_error

from pdre import _arrays, _evaluation, _flow
from pdre._gain_table import GainTable


def parts_of(a: Array, b: Array, c: Array, z0: Array) -> dict[str, Array]:
    return dict(A=a, B=b, C=c, Z0=z0, direct=np.zeros((0, len(a))))


def solution(a: Array, b: Array, c: Array, z0: Array, t: float) -> Array:
    return _flow.Flow(parts_of(a, b, c, z0), t).Y(t, np.eye(len(a)))


def scalar_solution(a: float, b: float, c: float, y0: float, t: float) -> float:
    """Of y' = 2ay − b²y² + c²."""
    rate = np.hypot(a, b * c)
    tanh = np.tanh(rate * t)
    return float((y0 * (rate + a * tanh) + c * c * tanh) / (rate - a * tanh + y0 * b * b * tanh))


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
    found = solution(*(np.array([[value]], float) for value in (a, b, c, z0)), t)
    want = scalar_solution(a, b, c, z0**2, t)
    assert found[0, 0] == pytest.approx(want, rel=1e-11, abs=0)


@pytest.mark.parametrize("z0, limit", [(0.0, 0.0), (1.0, 10.0), (1e-40, 10.0)])
def test_unstable_unobserved_mode_over_a_long_time(z0: float, limit: float) -> None:
    """Doubling alone would overflow. The mode stays at rest unless X(0) excites it."""
    model = np.diag([5.0, -1.0]), np.eye(2), np.array([[0.0, 1.0]]), np.array([[z0], [0.0]])
    assert relative_error(solution(*model, 1e9), np.diag([limit, np.sqrt(2) - 1])) < 1e-11


def test_stiff_and_lightly_damped_models_reach_the_algebraic_solution() -> None:
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((4, 4)))[0]
    a = scipy.linalg.block_diag([[0, 1], [-1e4, -1e-3]], -1e5, -1e-2)
    a, b, c = rotation.T @ a @ rotation, np.ones((4, 1)), np.ones((1, 4))
    want = scipy.linalg.solve_continuous_are(a, b, c.T @ c, np.eye(1))
    assert relative_error(solution(a, b, c, np.zeros((4, 0)), 1e7), want) < 1e-7


@pytest.mark.parametrize("fast", [1e6, 1e15])
def test_a_slow_rate_beside_a_fast_one_keeps_its_digits(fast: float) -> None:
    """Over a step that resolves the fast mode, the slow one hardly changes."""
    model = np.diag([-fast, -1e-3]), np.diag([1, 1e-3]), np.eye(2), np.diag([1.0, 30])
    want = scalar_solution(-1e-3, 1e-3, 1, 900, 700)
    assert solution(*model, 700)[1, 1] == pytest.approx(want, rel=1e-11)


def test_no_inputs_and_no_outputs() -> None:
    a, none = np.array([[0.0, 1.0], [0.0, 0.0]]), np.zeros((2, 0))
    model = a, none, none.T, np.array([[1.0], [0.0]])
    assert relative_error(solution(*model, 1e3), np.outer([1, 1e3], [1, 1e3])) < 1e-12


def test_overflow_is_an_error() -> None:
    with pytest.raises(OverflowError):
        solution(np.eye(1), np.zeros((1, 1)), np.eye(1), np.zeros((1, 0)), 1e4)


@pytest.fixture(params=["numpy", "library"])
def table_of(request):
    if request.param == "library" and not _evaluation.COMPILED:
        pytest.skip("this build has no compiled module")
    module = _flow if request.param == "numpy" else _evaluation._reduced

    def table(a: Array, b: Array, c: Array, z0: Array, horizon: float) -> GainTable:
        parts, states, inputs = parts_of(a, b, c, z0), np.eye(len(a)), np.eye(b.shape[1])
        return GainTable(module.Flow(parts, horizon), parts, horizon, inputs, states, states, 1e-8)

    return table


@pytest.mark.parametrize(
    "a, b, c, z0", [(-1, 1, 1, 0), (-1, 1, 1, 1e6), (3, 2, 0.5, 1), (-1e6, 1e-7, 1e9, 0)]
)
def test_tabulated_gain_in_a_boundary_layer(table_of, a, b, c, z0) -> None:
    table = table_of(*(np.array([[value]], float) for value in (a, b, c, z0)), horizon=50)
    for t in np.geomspace(50, 1e-14, 40):
        want = b * scalar_solution(a, b, c, z0**2, t)
        assert table.at(t).value()[0, 0] == pytest.approx(want, rel=1e-8, abs=0)


def test_a_gain_that_starts_like_a_power_of_time(table_of) -> None:
    """A double integrator whose input is too weak to act."""
    a, b = np.array([[0, 1.0], [0, 0]]), np.array([[0], [1e-9]])
    table = table_of(a, b, np.array([[1.0, 0]]), np.zeros((2, 0)), horizon=1)
    for t in 0.7, 1e-3, 1e-7:
        assert relative_error(table.at(t).value(), 1e-9 * np.array([[t**2 / 2, t**3 / 3]])) < 1e-8


def test_tabulated_gain_of_waves_in_any_order(table_of, monkeypatch) -> None:
    """Short panels keep a few columns of a Y of full rank, and the cache holds few of them."""
    rng = np.random.default_rng(1)
    a = scipy.linalg.block_diag(*([[-0.01, w], [-w, 0]] for w in np.linspace(1, 30, 25)))
    b, c, z0 = rng.standard_normal((50, 2)), rng.standard_normal((3, 50)), np.eye(50)
    want = integrate(lambda y: a.T @ y + y @ a - y @ b @ b.T @ y + c.T @ c, z0, 2)
    other, times = table_of(a, b, c, z0, 2), rng.uniform(0, 2, 30)
    monkeypatch.setattr(_arrays, "CACHE_BYTES", 100_000)
    table = table_of(a, b, c, z0, 2)
    gains = [table.at(t).value() for t in times]
    for t, gain in zip(times, gains):
        assert relative_error(gain, b.T @ want(t)) < 1e-8
    assert all(np.array_equal(other.at(times[i]).value(), gains[i]) for i in (29, 3, 0))


def test_an_oscillation_that_all_nodes_miss(table_of) -> None:
    w = 2 * np.pi * 64
    a, b = np.array([[0, w], [-w, 0]]), np.array([[1e-9], [0]])
    table = table_of(a, b, np.zeros((0, 2)), np.diag([2.0, 1]), horizon=1)
    for t in 0.3, 0.777:
        cos, sin = np.cos(w * t), np.sin(w * t)
        want = 1e-9 * np.array([[4 * cos**2 + sin**2, 3 * cos * sin]])
        assert relative_error(table.at(t).value(), want) < 1e-8


def test_tabulated_gain_with_an_unstable_unobserved_mode(table_of) -> None:
    a, c = np.diag([5.0, -1.0]), np.array([[0, 1.0]])
    table = table_of(a, np.eye(2), c, np.diag([1e-40, 0]), 1e3)
    for t in 999, 18.5, 17, 0.2:
        want = np.diag([1 / (0.1 + 1e80 * np.exp(-10 * t)), scalar_solution(-1, 1, 1, 0, t)])
        assert relative_error(table.at(t).value(), want) < 1e-8
