"""Single precision and masks, in process and by the command."""

import math
import os

import numpy as np
import pytest
from oracles import Model, random_model, relative_error
from programs import needs_module
from scipy import linalg, sparse

import pdre

MODEL = random_model(8)
A, B, C = MODEL.A, MODEL.B, MODEL.C
both_ways = pytest.mark.parametrize("command", [None, os.environ["PDRE_COMMAND"]], ids=["", "file"])


def single_weight(size, rank, seed=0):
    """Semidefinite and symmetric only up to the rounding of floats."""
    factor = np.random.default_rng(seed).standard_normal((size, rank)).astype(np.float32)
    weight = factor * np.linspace(0.7, 1.3, rank, dtype=np.float32) @ factor.T
    weight[0, 1] = np.nextafter(weight[0, 1], np.float32(np.inf))
    return weight


def mean(weight):
    return (weight.astype(float) + weight.T) / 2


@both_ways
def test_single_weights(command):
    joint, X0 = single_weight(5, 2), single_weight(8, 2)
    assert max(np.linalg.eigvalsh(mean(weight))[0] for weight in (joint, X0)) < -1e-8
    Q, N, R = joint[:3, :3], joint[:3, 3:], joint[3:, 3:]
    values, vectors = np.linalg.eigh(mean(X0))
    model = Model(A, np.eye(8), B, C, np.zeros((3, 2)), mean(Q), mean(R), N.astype(float),
                  vectors[:, -2:] * np.sqrt(values[-2:]))
    with pdre.Solver(A, B, C, Q=Q, N=N, R=R, X0=X0, command=command) as solver:
        assert relative_error(solver.solve(1).gain(0), model.gain(model.riccati(1)(1))) < 1e-5


@both_ways
def test_a_single_weight_on_the_state(command):
    W = single_weight(8, 3)
    with pdre.solve(A, B, None, math.inf, state_weight=W, command=command) as result:
        wanted = B.T @ linalg.solve_continuous_are(A, B, mean(W), np.eye(2))
        assert relative_error(result.gain(), wanted) < 1e-6


@needs_module
def test_the_noise_of_a_single_x0_is_no_rank():
    z = np.random.default_rng(1).standard_normal(300).astype(np.float32)
    with pdre.solve(-sparse.identity(300), 0 * z, 0 * z, 1, X0=np.outer(z, z)) as result:
        assert result.file["V"].shape == (300, 1)
        assert relative_error(result.X() @ z, math.exp(-2) * z * (z.astype(float) @ z)) < 1e-5


@pytest.mark.parametrize("name", ["Q", "X0", "state_weight"])
@pytest.mark.parametrize("entry, fault", [((0, 1), "symmetric"), ((1, 1), "semidefinite")])
def test_single_precision_excuses_only_its_rounding(name, entry, fault):
    weight = np.float32(0.7) * np.ones((3, 3), np.float32)
    weight[entry] -= 1e-3
    with pytest.raises(pdre.InputError, match=f"{name} is not .*{fault}"):
        pdre.solve(-np.eye(3), np.ones(3), np.eye(3), 1, **{name: weight})


@both_ways
def test_single_times(command):
    """The float 0.7 is too small, and 0.3 too large. X(t) = exp(−2∫θ) over the last t."""
    table = np.array([[0, 0], [0.7, 0.7]], np.float32)
    with pdre.solve(0, 0, 0, 0.7, Z0=1, A_terms=[-1], A_coefficients=table, command=command) as got:
        assert got.X() @ [1] == pytest.approx(math.exp(-0.49))
    times = np.linspace(0, 0.3, 1002, dtype=np.float32)
    with pdre.solve(0, 1, 1, 0.3, times=times, command=command) as result:
        assert result.gain(times).ravel() == pytest.approx(np.tanh(0.3 - times), abs=1e-6)
        assert result.X(times[-1]) @ [1] == pytest.approx(math.tanh(0.3))
    with pdre.solve(0, 1, 1, 0.9, sample_time=np.float32(0.3), command=command) as result:
        assert result.gain(np.float32(0.6)) == pytest.approx(0.045 / 0.309)


ARGUMENTS = dict(A=A, B=B, C=C, final_time=1.0, E=MODEL.E, Q=MODEL.Q, R=2.0, N=MODEL.N, D=MODEL.D,
                 Z0=MODEL.Z0, times=[0.2, 0.5], lqr_x0=np.ones(8), A_coefficients=[0.1])


@both_ways
def test_masked_entries_are_refused(command):
    for name, value in ARGUMENTS.items():
        masked = np.ma.array(value, mask=np.arange(np.size(value)) == 0)
        for given in (masked, list(masked)) if masked.ndim else (masked,):
            with pytest.raises(pdre.InputError, match=f"{name} has masked entries"):
                pdre.solve(**ARGUMENTS | {name: given}, A_terms=[A], command=command)


@needs_module
def test_masks_in_what_arrives_later():
    masked = np.ma.masked_greater(np.arange(8.0), 6)
    with pytest.raises(pdre.InputError, match="A_coefficients has masked"):
        pdre.solve(A, B, C, 1, A_terms=[A], A_coefficients=lambda tau: np.ma.sqrt(0.5 - tau))
    with pdre.solve(np.ma.array(A), np.ma.masked_invalid(B), C, math.inf) as result:
        wanted = B.T @ linalg.solve_continuous_are(A, B, C.T @ C, np.eye(2))
        assert relative_error(result.gain(), wanted) < 1e-6
        X = result.X()
        assert np.array_equal(X @ np.ma.array(A), X @ A)
        for ask in (result.cost, result.gain, X, X.matvec, X.rmatvec, lambda x: X @ x,
                    lambda x: X.T @ x, lambda x: X @ x[:, None], lambda x: X.matmat(x[:, None])):
            with pytest.raises(pdre.InputError, match="has masked"):
                ask(masked)
