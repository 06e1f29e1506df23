"""The arguments for discrete, sampled and varying models arrive, in process and by the command."""

import math
import os

import numpy as np
import pytest
from oracles import random_model, relative_error
from programs import needs_module
from scipy import linalg, signal, sparse
from scipy.integrate import solve_ivp

import pdre

MODEL = random_model(6)
A, B, C = MODEL.A, MODEL.B, MODEL.C
TERMS = dict(A_terms=[sparse.identity(6), np.triu(A)], B_terms=[B[::-1]], C_terms=[C[::-1]])
both_ways = pytest.mark.parametrize("command", [None, os.environ["PDRE_COMMAND"]], ids=["", "file"])


def varying_gain(theta, T):
    """At τ = 0, for A's coefficients `theta`, τ for B's and 0.5 for C's."""
    def slope(tau, x):
        X, (first, second) = x.reshape(6, 6), theta(tau)
        a, b, c = A + first * np.eye(6) + second * np.triu(A), B + tau * B[::-1], C + C[::-1] / 2
        return -(a.T @ X + X @ a - X @ b @ b.T @ X + c.T @ c).ravel()

    steps = solve_ivp(slope, (T, 0), np.zeros(36), "DOP853", rtol=1e-10, atol=1e-12)
    return B.T @ steps.y[:, -1].reshape(6, 6)


@both_ways
def test_discrete(command):
    X = linalg.solve_discrete_are(A / 8, B, C.T @ C, np.eye(2))
    wanted = np.linalg.solve(np.eye(2) + B.T @ X @ B, B.T @ X @ A / 8)
    with pdre.solve(A / 8, B, C, math.inf, discrete=True, command=command) as result:
        assert relative_error(result.gain(), wanted) < 1e-5


@both_ways
def test_one_held_input(command):
    """It minimises the cost of one interval, which is a quadratic form in x and u."""
    def weight(t):
        a, b, *_ = signal.cont2discrete((A, B, C, 0), t)
        outputs = C @ np.hstack([a, b])
        return outputs.T @ outputs

    nodes, weights = np.polynomial.legendre.leggauss(12)
    W = sum(w / 4 * weight((node + 1) / 4) for node, w in zip(nodes, weights))
    wanted = np.linalg.solve(W[6:, 6:] + np.eye(2) / 2, W[6:, :6])
    with pdre.solve(A, B, C, 0.5, sample_time=0.5, command=command) as result:
        assert relative_error(result.gain(0), wanted) < 1e-5


@both_ways
def test_tables_and_constants(command):
    with pdre.solve(A, B, C, 1, **TERMS, A_coefficients=[0.3, -0.2], C_coefficients=[0.5],
                    B_coefficients=[[0, 0], [1, 1]], command=command) as result:
        assert relative_error(result.gain(0), varying_gain(lambda _: (0.3, -0.2), 1)) < 1e-5


@needs_module
def test_functions_that_are_steep_far_from_time_zero():
    """There the rounding of the time is noise in the function."""
    def theta(tau):
        return np.sqrt(max(1 - tau, 0)), np.tanh((tau - 0.5) / 1e-6)

    with pdre.solve(A, B, C, 1, **TERMS, A_coefficients=theta, B_coefficients=lambda tau: tau,
                    C_coefficients=0.5) as result:
        assert relative_error(result.gain(0), varying_gain(theta, 1)) < 1e-5
    with pytest.raises(pdre.InputError, match="unbounded near the time 0.4321"):
        pdre.solve(A, B, C, 1, A_terms=[A], A_coefficients=lambda tau: 1 / (tau - 0.4321))


@needs_module
def test_functions_over_a_growing_horizon():
    def theta(tau):
        return np.sin(3 * tau), tau / 4

    solver = pdre.Solver(A, B, C, **TERMS, A_coefficients=theta, B_coefficients=lambda tau: tau,
                         C_coefficients=0.5)
    for T in 0.5, 2, 1:
        assert relative_error(solver.solve(T).gain(0), varying_gain(theta, T)) < 1e-5
    with pytest.raises(ZeroDivisionError):
        pdre.solve(A, B, C, 1, A_terms=[A], A_coefficients=lambda _: 1 / 0)
