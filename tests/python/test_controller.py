"""pdre.lqg in process and through the command, against SciPy's algebraic solutions."""

import os
import pickle

import numpy as np
import pytest
from oracles import random_model, relative_error
from scipy import linalg, signal

import pdre

MODEL = random_model()
E, B, C, Q, R = MODEL.E, MODEL.B, MODEL.C, MODEL.Q, MODEL.R
A = MODEL.A + 1.5 * E  # Unstable.
W, V = np.diag([2.0, 0.5]), 0.1 * np.eye(3)
DESIGN = dict(E=E, Q=Q, R=R, process_noise=[2, 0.5], measurement_noise=0.1, rtol=1e-9)

pytestmark = pytest.mark.parametrize(
    "command", [None, os.environ["PDRE_COMMAND"]], ids=["", "file"])


def response(a, b, c, d):
    return c @ np.linalg.solve(2j * np.eye(len(a)) - a, b) + d


def test_it_approaches_the_full_controller(command):
    a, b = np.linalg.solve(E, A), np.linalg.solve(E, B)
    X = linalg.solve_continuous_are(a, b, C.T @ Q @ C, R)
    P = linalg.solve_continuous_are(a.T, C.T, b @ W @ b.T, V)
    K, L = np.linalg.solve(R, b.T @ X), P @ C.T @ np.linalg.inv(V)
    values = np.sqrt(np.sort(np.linalg.eigvals(X @ P).real)[:-7:-1])

    controller = pdre.lqg(A, B, C, tol=1e-5, command=command, **DESIGN)
    assert relative_error(response(*controller), response(a - b @ K - L @ C, L, -K, 0)) < 1e-4
    assert controller.characteristic_values[:6] == pytest.approx(values, rel=1e-5)
    assert controller.truncation_error <= 1e-5 and controller.error_estimate <= 1e-9
    system = signal.StateSpace(*controller)
    assert (system.inputs, system.outputs) == (3, 2)
    assert pickle.loads(pickle.dumps(controller)).notes == controller.notes


def test_orders(command):
    with pytest.raises(pdre.SolveError, match=r"not stabilise.*Order \d+ does"):
        pdre.lqg(A, B, C, order=1, command=command, **DESIGN)
    controller = pdre.lqg(A, B, C, order=20, command=command, **DESIGN)
    assert len(controller.a) <= 12 and "not 20" in controller.notes[0]
    with pytest.raises(pdre.InputError, match="one of order and tol"):
        pdre.lqg(A, B, C, command=command)
