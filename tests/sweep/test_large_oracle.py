"""The oracle for large models against dense solutions that know no structure, at small sizes."""
import numpy as np
import pytest
from scipy import linalg
from scipy.integrate import solve_ivp

import large_oracle
import oracle
from equation import Equation
from large_models import COMPLICATIONS, FAMILIES, generate
from large_trial import judged_times
from runs import relative_errors

SEEDS = range(35)
STATES = (20, 30)


def without_constraints(A, E):
    """The combinations of equations that are free of forces, and the states that are consistent."""
    algebraic = E.diagonal() == 0
    left, right = (linalg.null_space(rows) if len(rows) else np.eye(len(A))
                   for rows in (A[:, algebraic].T, A[algebraic]))
    if algebraic.any() and not A[np.ix_(algebraic, algebraic)].any():
        left = right = linalg.null_space(np.vstack([A[algebraic], np.eye(len(A))[algebraic]]))
    return left, right


def in_steps(model, request, A, B, W, P, times):
    n, R, cross = len(A), request.R, 0 * B
    if model.plant.theta is None:  # Van Loan's exponential, over a step that is then doubled.
        held = np.pad(np.hstack([A, B]), ((0, len(R)), (0, 0)))
        both = linalg.expm(np.block([[-held.T, linalg.block_diag(W, R)], [0 * held, held]])
                           * model.period / 2**12)
        F = both[len(held):, len(held):]
        cost = F.T @ both[:len(held), len(held):]
        for _ in range(12):
            F, cost = F @ F, cost + F.T @ cost @ F
        A, B, W, cross, R = F[:n, :n], F[:n, n:], cost[:n, :n], cost[:n, n:], cost[n:, n:]
    counts = np.round(times / model.period)
    if np.isinf(times[0]):
        P, counts = linalg.solve_discrete_are(A, B, (W + W.T) / 2, (R + R.T) / 2, s=cross), [1]
    for count in range(1, int(counts[-1]) + 1):
        K = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + cross.T)
        P = W + A.T @ P @ A - (A.T @ P @ B + cross) @ K
        P = (P + P.T) / 2
        if count in counts:
            yield P, np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A) if model.is_filter else K


def varying(model, request, rows, right, P, times):
    plant, start = model.plant, 0

    def matrices(t):
        tau = t if model.is_filter else request.final_time - t
        found = {"A": plant.A.toarray(), "B": plant.B, "C": plant.C}
        for name, table in model.tables.items():
            for term, column in zip(plant.terms[name], table.T[1:], strict=True):
                found[name] = found[name] + np.interp(tau, table[:, 0], column) * term.toarray()
        return rows @ found["A"] @ right, rows @ found["B"], found["C"] @ right

    def slope(t, p):
        (A, B, C), P = matrices(t), p.reshape(len(rows), -1)
        return (A.T @ P + P @ A + C.T @ request.Q @ C
                - P @ B @ np.linalg.solve(request.R, B.T @ P)).ravel()

    for end in times:
        size = np.abs(P).max() + np.abs(matrices(end)[2]).max()**2 * end
        P = solve_ivp(slope, (start, end), P.ravel(), rtol=1e-11,
                      atol=1e-12 * size + 1e-40).y[:, -1].reshape(P.shape)
        start = end
        yield P, np.linalg.solve(request.R, matrices(end)[1].T @ P)


def dense_answer(model, request):
    plant = model.plant
    A, E = plant.A.toarray(), plant.E.toarray()
    left, right = without_constraints(A, E)
    rows = np.linalg.solve(left.T @ E @ right, left.T)
    weights = {name: matrix.toarray() for name, (matrix, _) in model.weights.items()}
    W = right.T @ (plant.C.T @ request.Q @ plant.C + weights.get("state_weight", 0)) @ right
    P = right.T @ (E.T @ model.Z0 @ model.Z0.T @ E + weights.get("terminal_weight", 0)) @ right
    A, B = rows @ A @ right, rows @ plant.B
    times, _ = judged_times(request, model.period)
    if model.tables:
        pairs = list(varying(model, request, rows, right, P, times))
    elif model.period:
        pairs = list(in_steps(model, request, A, B, W, P, times))
    else:
        equation = Equation({"A": A, "B": B, "C": np.eye(len(A)), "Q": W, "R": request.R, "X0": P},
                            request.final_time, request.steps)
        series, later = oracle.integrate(equation, equation.as_control(), 0.01), equation.times > 0
        times, pairs = equation.times[later], list(zip(series.X[later], series.K[later]))
    return times, {"X": np.array([rows.T @ P @ rows for P, _ in pairs]),
                   "K": np.array([K @ rows @ E for _, K in pairs])}


@pytest.mark.parametrize("seed", SEEDS)
def test_it_agrees_with_a_dense_solution(seed):
    model = generate(seed, STATES)
    request = model.requests[-1]
    times, wanted = dense_answer(model, request)
    found = large_oracle.solve(model, request, times, np.eye(len(model.Z0)), 1e-9)
    for name in found:
        errors = relative_errors(found[name], wanted[name], times, times[-1] / request.steps,
                                 deepest_decay=large_oracle.DEEPEST_DECAY)
        assert errors.max() < 3e-8, name


def test_those_seeds_have_every_kind():
    models = [generate(seed, STATES) for seed in SEEDS]
    assert {name for model in models for name in (model.family, *model.complications)} \
        == {*FAMILIES, *COMPLICATIONS}
