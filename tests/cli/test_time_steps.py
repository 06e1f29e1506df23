"""What a solver that takes time steps says of their error, and the steps that it chooses."""
import re

import h5py
import numpy as np
import pytest
from scipy import linalg

ADI, PROJECTED = ("-dre_type", "bdf_adi"), ("-dre_integrator", "bdf")
STEPPERS = [ADI, PROJECTED, ("-dre_type", "bdf_newton"), ("-dre_type", "rosenbrock"),
            ("-dre_type", "splitting"), ("-dre_type", "dense")]
T = 0.2
HORIZON = ("-dre_final_time", T, "-dre_steps", 4)


def each(solvers):
    return pytest.mark.parametrize("solver", solvers, ids=lambda words: words[1])


def rod(n=6):
    x = np.linspace(0, 1, n)
    return {"A": 3 * (np.eye(n, k=1) - 2 * np.eye(n) + np.eye(n, k=-1)),
            "E": np.diag(1 + 4 * x) + 0.2 * np.eye(n, k=1), "B": np.cos(2 * x)[:, None],
            "C": x[None, :], "Z0": np.sin(1 + 3 * x)[:, None]}


def rod_and_spring(frequency):
    """Only X0 excites the spring, so steps that damp it leave no trace of it."""
    model = rod()
    return {"A": linalg.block_diag(model["A"], [[0, frequency], [-frequency, 0]]),
            "E": linalg.block_diag(model["E"], np.eye(2)), "B": np.vstack([model["B"], 0.3, 0.1]),
            "C": np.hstack([model["C"], [[0, 0]]]), "Z0": np.vstack([model["Z0"], 1, 0])}


def exact(times, A, B, C, E, Z0):
    """X by the exponential of the Hamiltonian matrix, which is safe over so short a horizon."""
    n, inverse = len(A), np.linalg.inv(E)
    A, C = A @ inverse, C @ inverse
    hamiltonian = np.block([[-A, B @ B.T], [C.T @ C, A.T]])
    graphs = (linalg.expm(t * hamiltonian) @ np.vstack([np.eye(n), Z0 @ Z0.T]) for t in times)
    return [graph[n:] @ np.linalg.inv(graph[:n]) for graph in graphs]


def true_error(result, model, times=None):
    """Of X, X B and the gain, as the Python package gives them. By default at the stored times."""
    import pdre as package

    times = result.t if times is None else times
    B, E, errors = model["B"], model["E"], []
    with package.open(result.path, check=False) as opened:
        for t, wanted in zip(times, exact(times, **model)):
            X = opened.X(t) @ np.eye(len(B))
            pairs = (X, wanted), (X @ B, wanted @ B), (opened.gain(T - t), B.T @ wanted @ E)
            errors += [np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in pairs]
    return max(errors)


def named_step(result):
    [message] = result.run.messages
    assert not result.attrs["converged"]
    return re.search(r"try -dre_dt (\S+)$", message)[1]


@each(STEPPERS)
def test_the_error_of_a_given_step_is_true_though_it_damps_a_mode(pdre, solver):
    model = rod_and_spring(2e4)
    result = pdre.solve(*pdre.save(**model), *HORIZON, *solver, "-dre_dt", 0.025)
    error = true_error(result, model)
    assert error > (1e-3 if "splitting" in solver else 0.1)
    assert result.attrs["time_error_estimate"] == pytest.approx(error, abs=2e-6)
    assert true_error(result, model, [1e-5, 0.031, 0.17]) < 1e-6


@each([ADI, PROJECTED])
def test_a_mode_that_takes_too_many_steps_gives_status_3(pdre, solver):
    model = rod_and_spring(2e4)
    result = pdre.solve(*pdre.save(**model), *HORIZON, *solver, status=3)
    assert float(named_step(result)) < 1 / 2e4
    assert result.attrs["time_error_estimate"] == pytest.approx(true_error(result, model), abs=2e-6)


def test_the_named_step_meets_the_tolerance(pdre):
    model = rod_and_spring(100)
    words = (*pdre.save(**model), *HORIZON)
    step = named_step(pdre.solve(*words, *ADI, status=3))
    # It takes the same steps far more quickly.
    assert true_error(pdre.solve(*words, *PROJECTED, "-dre_dt", step), model) < 1e-6


@each(STEPPERS)
def test_the_chosen_steps_meet_the_tolerance_at_all_times(pdre, solver):
    model = rod_and_spring(4)
    result = pdre.solve(*pdre.save(**model), *HORIZON, *solver, "-dre_rtol", 1e-3,
                        ranks=3 if solver == ADI else 1)
    assert 1e-5 < true_error(result, model) < 1e-3
    assert true_error(result, model, [1e-5, 0.031, 0.17]) < 1e-3


@each([PROJECTED, ("-dre_type", "rosenbrock")])
def test_a_step_that_a_growing_mode_outruns_is_shortened(pdre, solver):
    model = {"A": np.diag([16.0, -1]), "E": np.eye(2), "B": np.array([[0], [1.0]]),
             "C": np.ones((1, 2)), "Z0": np.array([[0], [0.1]])}
    words = (*pdre.save(**model), "-dre_final_time", T, "-dre_steps", 1, *solver, "-dre_rtol", 0.05)
    pdre(*words, "-dre_dt", T, status=1)
    assert true_error(pdre.solve(*words), model) < 0.05


def test_a_resumed_run_goes_on_with_the_steps_that_were_chosen(pdre):
    model = rod_and_spring(4)
    words = (*pdre.save(**model), *HORIZON, *ADI, "-dre_rtol", 1e-3, "-dre_checkpoint", "c.h5",
             "-dre_resume", "-dre_monitor")
    first = pdre.solve(*words)
    with h5py.File(pdre.folder / "c.h5") as file:
        assert file["values/chosen_dt"][()].max() < T / 4
    again = pdre.solve(*words, ranks=2)
    assert not re.search(r"columns +\d+ +t ", again.run.stdout)
    assert again.attrs["iterations"] == first.attrs["iterations"]
    assert true_error(again, model) < 1e-3


def test_steps_that_cannot_be_checked_give_status_3(pdre):
    result = pdre.solve(*pdre.save(**rod()), *HORIZON, *ADI, "-dre_rtol", 1e-17, status=3)
    assert "cannot be checked" in result.run.messages[0]
