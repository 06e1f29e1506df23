"""A Solver whose model changes in place, or whose coefficients meet another horizon."""

import dataclasses
import math

import numpy as np
import pytest
from oracles import random_model, relative_error
from programs import needs_module
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator

import pdre

pytestmark = needs_module
MODEL = random_model(6)
A, B, C = MODEL.A, MODEL.B, MODEL.C


def limit_gain(A=A, B=B, C=C, W=0):
    return B.T @ linalg.solve_continuous_are(A, B, C.T @ C + W, np.eye(2))


# Each gives an object with the values of a matrix, and the array through which it changes.
def as_array(values):
    values = values.copy()
    return values, values


def as_sparse(values):
    matrix = sparse.csc_matrix(values)
    return matrix, matrix.data


def as_operator(values):
    values = values.copy()
    return LinearOperator(values.shape, lambda x: values @ x, lambda x: values.T @ x), values


def as_mat(values):
    """PETSc does not learn of a change to this array."""
    from petsc4py import PETSc

    mat = PETSc.Mat().createDense(values.shape, array=values.copy("F"))
    return mat, mat.getDenseArray()


def as_shell(values):
    from petsc4py import PETSc

    values = values.copy()

    class Products:
        def mult(self, _, x, y):
            y.setArray(values @ x.array_r)

        def multTranspose(self, _, x, y):
            y.setArray(values.T @ x.array_r)

    shell = PETSc.Mat().createPython(values.shape, Products())
    shell.setUp()
    shell.assemble()
    return shell, values


@pytest.mark.parametrize("kind", [as_array, as_sparse, as_operator, as_mat, as_shell])
def test_it_follows_each_matrix(kind):
    model, rest = MODEL, {name: getattr(MODEL, name).copy() for name in "QRND"}
    made = {name: kind(getattr(MODEL, name)) for name in ("A", "E", "B", "C", "Z0")}
    solver = pdre.Solver(**{name: given for name, (given, _) in made.items()}, **rest, steps=1)
    solver.solve(0.5)
    for name, entries in ({name: pair[1] for name, pair in made.items()} | rest).items():
        entries *= 1.25
        model = dataclasses.replace(model, **{name: 1.25 * getattr(model, name)})
        wanted = model.gain(model.riccati(0.5)(0.5))
        assert relative_error(solver.solve(0.5).gain(0), wanted) < 1e-6, name


@pytest.mark.parametrize("kind", [as_sparse, as_mat])
def test_it_follows_what_the_library_copies(kind):
    springs = 3 * np.eye(6) - np.eye(6, k=1) - np.eye(6, k=-1)
    (K, stiffness), (W, weight) = kind(springs), kind(np.eye(12))
    solver = pdre.Solver(None, B, C, M=np.eye(6), K=K, damping=np.eye(6), state_weight=W)
    solver.solve(math.inf)
    for entries, k, w in (stiffness, 2, 1), (weight, 2, 2):
        entries *= 2
        plant = np.block([[0 * A, np.eye(6)], [-k * springs, -np.eye(6)]])
        wanted = limit_gain(plant, np.vstack([0 * B, B]), np.hstack([C, 0 * C]), w * np.eye(12))
        assert relative_error(solver.solve(math.inf).gain(), wanted) < 1e-6


def test_it_sees_a_slow_mode_change_beside_a_fast_one():
    rates, ones = np.array([1.0, 1e13]), np.ones(2)
    plant = LinearOperator((2, 2), *2 * [lambda x: -rates * x.ravel()])
    solver = pdre.Solver(plant, ones, [1, 0])
    solver.solve(math.inf)
    rates[0] = 2
    assert solver.solve(math.inf).gain()[0, 0] == pytest.approx(math.sqrt(5) - 2)


def test_the_weights_of_the_solve_after_a_change_do_not_last():
    plant = A.copy()
    solver = pdre.Solver(plant, B, C)
    plant[0, 0] = np.nan
    with pytest.raises(pdre.InputError, match="A contains NaN"):
        solver.solve(math.inf)
    plant[0, 0] = 0.5
    solver.solve(math.inf, Q=5, R=3)
    assert relative_error(solver.solve(math.inf).gain(), limit_gain(plant)) < 1e-6


def test_an_unchanged_model_keeps_its_factorizations():
    plant = sparse.diags([1e3, -2e3, 1e3], [-1, 0, 1], (200, 200))
    solver = pdre.Solver(plant, np.ones(200), np.ones(200), B_terms=[np.arange(200) / 200],
                         B_coefficients=math.sin, steps=1, rtol=1e-3)
    first, second = (solver.solve(1).file["profile"].attrs["factor_seconds"] for _ in range(2))
    assert first > 0 and second == 0


def decay(solver, horizon):
    """Without inputs and outputs, X(T) = exp(2∫a) for a scalar a."""
    return -math.log(solver.solve(horizon, steps=1).X() @ [1]) / 2


def test_it_follows_coefficients():
    table, state, terms = np.array([[0, 1], [1, 1.0]]), {"slope": 2}, [np.array([[-1.0]])]
    by_table, by_function = (
        pdre.Solver(0, 0, 0, Z0=1, A_terms=terms, A_coefficients=given)
        for given in (table, lambda tau: state["slope"] * tau)
    )
    assert [decay(by_table, 1), decay(by_function, 1)] == pytest.approx([1, 1])
    table[1, 1] = state["slope"] = 3
    assert [decay(by_table, 1), decay(by_function, 1)] == pytest.approx([2, 1.5])
    terms[0] = np.array([[-2.0]])
    assert decay(by_table, 1) == pytest.approx(4)


def test_a_pulse_after_a_far_longer_horizon():
    def pulse(tau):
        return 1e4 * (0.4321 < tau < 0.4322)

    solver = pdre.Solver(0, 0, 0, Z0=1, A_terms=[-1], A_coefficients=pulse)
    solver.solve(1000)
    assert decay(solver, 1) == pytest.approx(1)


def test_it_follows_a_reference():
    reference = np.array([[1.0]])
    solver = pdre.Solver(-1, 1, 1, lqr_reference=reference)
    cost = solver.solve(1).file["lqr/achieved_cost"][()]
    reference *= 2
    assert solver.solve(1).file["lqr/achieved_cost"][()] == pytest.approx(4 * cost, rel=1e-4)
