"""The oracle against closed forms, on the kinds of model that double precision gets wrong."""
from fractions import Fraction

import numpy as np
import pytest

import oracle
from double_double import wide
from equation import Equation


def equation_of(final_time, form="control", **matrices):
    return Equation({name: np.atleast_2d(np.array(value, dtype=float))
                     for name, value in matrices.items()}, final_time, form=form)


def assert_close(found, wanted, tolerance=1e-13):
    for a, b in zip(found, wanted, strict=True):
        assert np.linalg.norm(a - b) <= tolerance * np.linalg.norm(b)


def scalar(t, a, s, w, x0):
    """Solves x' = 2 a x − s x² + w."""
    rate = np.sqrt(a * a + s * w)
    tanh = np.tanh(rate * t)
    return (x0 * rate + (a * x0 + w) * tanh) / (rate + (s * x0 - a) * tanh)


def test_the_arithmetic_has_thirty_digits():
    def exact(matrix):
        return np.vectorize(Fraction)(matrix.parts).sum(axis=0)

    random = np.random.RandomState(1)
    a, b = wide(random.randn(9, 9)) * 0.1, wide(random.randn(9, 5)) * 0.3
    assert abs(exact(a @ b - b) - (exact(a) @ exact(b) - exact(b))).max() < 1e-30
    assert abs(exact(a) @ exact(a.solve(b)) - exact(b)).max() < 1e-29


@pytest.mark.parametrize("final_time", [1e-12, 1, 1e12, np.inf])
@pytest.mark.parametrize("a", [-3, 0, 2])
def test_one_state_with_all_the_matrices(a, final_time):
    equation = equation_of(final_time, A=a, E=2, B=3, C=5, Q=7, R=0.25, Z0=0.5)
    answer = oracle.solve(equation)
    x = scalar(equation.times, a / 2, 36, 175 / 4, 0.25)
    for found, factor in ((answer.series.X, 1), (answer.series.XB, 3), (answer.series.K, 24)):
        assert_close(found, factor * x)
    assert answer.uncertainty < 1e-14


@pytest.mark.parametrize("form", ["control", "filter"])
def test_modes_thirty_decades_apart_behind_a_mass_matrix(form):
    """(L a U, L U) has the solution L⁻ᵀ x L⁻¹ of the diagonal a. L and U are exact in binary."""
    a, b, c = np.array([-2.0**80, -1, 2.0**-20]), np.array([1, 2, 2.0**-20]), np.array([1, 1, 1e-6])
    L, U = np.diag([2.0**20, 1, 2.0**-20]), np.eye(3) + np.triu(np.full((3, 3), 0.5), 1)
    L[2, 1] = 2.0**-21
    A, E, B, C = L @ np.diag(a) @ U, L @ U, L * b, c[:, None] * U
    if form == "filter":
        A, E, B, C = A.T, E.T, C.T, B.T
    equation = equation_of(4e6, form, A=A, E=E, B=B, C=C)
    series, inverse = oracle.solve(equation).series, np.linalg.inv(L)
    modes = [np.diag(scalar(t, a, b * b, c * c, 0)) for t in equation.times]
    assert_close(series.X, [inverse.T @ x @ inverse for x in modes])
    assert_close(series.K, [b[:, None] * x @ U for x in modes])


def test_a_penalty_holds_its_row():
    equation = equation_of(2, A=[[-1e30, 1], [1, -2]], E=[[2, 1], [1, 4]], B=[[1], [3]], C=[[1, 5]])
    x = scalar(equation.times, -2 / 4, 9, 25 / 16, 0)
    assert_close(oracle.solve(equation).series.X, [np.diag([0, value]) for value in x])


def test_a_cascade_from_a_graded_initial_value():
    X0, shift = np.diag([1e6, 1e-4, 1e-14]), 1e5 * np.eye(3, k=-1)
    equation = equation_of(8, A=shift - np.eye(3), B=np.zeros((3, 1)), C=np.zeros(3), X0=X0)
    flows = [np.exp(-t) * (np.eye(3) + t * shift + t * t / 2 * shift @ shift)
             for t in equation.times]
    assert_close(oracle.solve(equation).series.X, [F.T @ X0 @ F for F in flows])


def test_a_faint_oscillator_that_grows():
    """With B = C = I, up to their size, X is a multiple of I."""
    equation = equation_of(5, A=[[4, 4000], [-4000, 4]], B=np.eye(2), C=1e-9 * np.eye(2))
    growth = np.exp(8 * equation.times)
    x = 1e-18 * (growth - 1) / (8 + 1e-18 / 8 * growth)
    assert_close(oracle.solve(equation).series.X, [value * np.eye(2) for value in x])


def test_a_badly_scaled_double_integrator_on_the_infinite_horizon():
    gain = 1e10
    root = np.sqrt(1 + 2 * gain)
    answer = oracle.solve(equation_of(np.inf, A=[[0, gain], [0, 0]], B=[[0], [1]], C=np.eye(2)))
    np.testing.assert_allclose(answer.series.X[0], [[root / gain, 1], [1, root]], rtol=1e-14)


def test_a_problem_that_its_data_do_not_determine_is_uncertain():
    phase = equation_of(1e12, A=[[0, 1], [-1, 0]], B=[[0], [0]], C=[[0, 0]], Z0=[[1], [0]])
    assert oracle.solve(phase).uncertainty > 1e-7


def test_a_solution_that_does_not_stabilise_is_no_answer():
    unseen = equation_of(np.inf, A=[[1, 0], [0, -1]], B=[[1], [1]], C=[[0, 1]])
    assert oracle.solve(unseen).uncertainty == np.inf


def test_the_cache_tells_equations_apart(tmp_path):
    for a, final_time in [(-1, 1), (-2, 1), (-2, 3), (-1, 1)]:
        equation = equation_of(final_time, A=a, B=1, C=1)
        assert_close(oracle.solve_cached(equation, tmp_path).series.X,
                     scalar(equation.times, a, 1, 1, 0))
    assert len(list(tmp_path.iterdir())) == 3
