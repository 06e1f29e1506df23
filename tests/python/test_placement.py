"""`place`, a Solver with a new B, and the gradient of the cost."""

import dataclasses
import itertools

import numpy as np
import pytest
import scipy.linalg
from games import dense_game, plate, spots
from oracles import random_model, relative_error
from programs import needs_module

import pdre

pytestmark = needs_module
MODEL = random_model()


def best_of(count, candidates, cost):
    return min((cost(list(chosen)), list(chosen))
               for chosen in itertools.combinations(range(candidates), count))


@pytest.mark.parametrize("growth, horizon", [(0, np.inf), (4, np.inf), (2.5, 1)])
def test_the_best_set_is_that_of_dense_solves(growth, horizon):
    a, points = plate(6, growth)
    b, c, bw = 5 * spots(points, 8, 1), spots(points, 2, 2).T, spots(points, 3, 3)
    cost, chosen = best_of(
        3, 8, lambda s: np.trace(bw.T @ dense_game(a, b[:, s], c, None, horizon, steps=10) @ bw))
    actuators = pdre.place(a, b, c, count=3, Bw=bw, final_time=horizon)
    sensors = pdre.place(a.T, None, b.T, count=3, Bw=c.T, Cz=bw.T, final_time=horizon,
                         form="filter")
    beside_inputs = pdre.place(a.T, c[:1].T, b.T, count=3, Bw=c.T, Cz=bw.T, final_time=horizon,
                               form="filter")
    for found in actuators, sensors, beside_inputs:
        assert found.chosen.tolist() == chosen and found.proved_best
        assert found.cost == pytest.approx(cost, rel=1e-6)


def test_weights_are_those_of_the_chosen_inputs():
    m, normal = MODEL, np.random.default_rng(3).standard_normal
    b, d, n, r = normal((12, 7)), normal((3, 7)), 0.1 * normal((3, 7)), np.diag(np.arange(1, 8.0))
    a, c = m.A @ np.linalg.inv(m.E), m.C @ np.linalg.inv(m.E)

    def cost(s):
        some = dataclasses.replace(m, D=d[:, s], N=n[:, s], R=r[s][:, s])
        x = scipy.linalg.solve_continuous_are(
            a, b[:, s], c.T @ m.Q @ c, some.input_weight(), s=c.T @ (m.Q @ some.D + some.N))
        return np.trace(b.T @ x @ b)

    found = pdre.place(m.A, b, m.C, count=2, E=m.E, Q=m.Q, R=r, N=n, D=d)
    assert (pytest.approx(found.cost, rel=1e-7), found.chosen.tolist()) == best_of(2, 7, cost)


def test_a_lightly_damped_structure():
    n = 10
    k, unit = 50 * (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)), np.eye(n)
    a, b = np.block([[0 * k, unit], [-k, -1e-3 * k]]), np.vstack([0 * k, unit])
    cz, bw = np.eye(2 * n)[[2, 16]], np.linspace(0, 1, n)
    cost, chosen = best_of(2, n, lambda s: bw @ dense_game(a, b[:, s], cz)[n:, n:] @ bw)
    found = pdre.place(None, unit, None, count=2, M=unit, K=k, damping=1e-3 * k, Cz=cz, Bw=bw)
    assert found.chosen.tolist() == chosen and found.cost == pytest.approx(cost, rel=1e-7)


def test_too_many_sets_are_searched_by_exchange():
    m, b = MODEL, np.random.default_rng(4).standard_normal((12, 40))
    found = pdre.place(m.A, b, m.C, count=8)
    assert not found.proved_best and "not proved best" in found.notes[0]

    def cost(s):
        return np.trace(b.T @ dense_game(m.A, b[:, list(s)], m.C) @ b)

    chosen = set(found.chosen)
    assert len(chosen) == 8 and found.cost == pytest.approx(cost(chosen), rel=1e-7)
    assert found.cost <= min(cost(chosen ^ {old, new})
                             for old in chosen for new in set(range(40)) - chosen)


def test_candidates_that_cannot_stabilise():
    a, b, c = np.diag([1.0, 2, -1, -2]), np.eye(4), np.ones(4)
    assert pdre.place(a, b, c, count=2).chosen.tolist() == [0, 1]
    with pytest.raises(pdre.SolveError, match="no set of 1 .* the mode at [12] is not stable"):
        pdre.place(a + np.eye(4, k=2), b[:, :2], c, count=1)
    turn = np.linalg.qr(MODEL.A[:4, :4])[0]
    with pytest.raises(pdre.SolveError, match="all rows of C together.* mode at 1 .*detectable"):
        pdre.place(turn.T @ a @ turn, c, turn[1:], count=2, form="filter")
    with pytest.raises(pdre.InputError, match="count must lie between 1 and the 4 columns"):
        pdre.place(a, b, c, count=5)


def test_a_solver_keeps_its_basis_for_a_new_b():
    a, points = plate(12)
    c, b = spots(points, 2, 2).T, spots(points, 5, 1)
    with pdre.Solver(a, b[:, :2], c) as solver:
        solver.solve(np.inf, rtol=1e-9)
        for inputs in b[:, 2:], None:
            result = solver.solve(np.inf, B=inputs, R=0.25)
            used = b[:, :2] if inputs is None else inputs
            assert relative_error(result.gain(), 4 * used.T @ dense_game(a, 2 * used, c)) < 1e-6
            assert result.file["profile"].attrs["factor_seconds"] == 0


@pytest.mark.parametrize("keywords", [
    dict(E=np.diag([1.0] * 11 + [0])), dict(form="filter"), dict(state_weight=1), dict(gamma=9)])
def test_a_new_b_gives_what_a_new_solve_does(keywords):
    m, b = MODEL, np.random.default_rng(4).standard_normal((12, 3))
    with pdre.Solver(m.A, m.B, m.C, **keywords) as solver:
        solver.solve(1)
        wanted = pdre.solve(m.A, b, m.C, 1, **keywords).gain(0.5)
        assert relative_error(solver.solve(1, B=b).gain(0.5), wanted) < 1e-6


def check_gradient(gradient, cost, b, tolerance):
    for seed in 0, 1:
        change = np.random.default_rng(seed).standard_normal(b.shape)
        slope = (cost(b + 1e-5 * change) - cost(b - 1e-5 * change)) / 2e-5
        assert abs(np.vdot(gradient, change) - slope) < tolerance * np.linalg.norm(gradient)


@pytest.mark.parametrize("growth, horizon", [(0, np.inf), (2.5, np.inf), (2.5, 2)])
def test_the_gradient_for_a_state_outside_the_basis(growth, horizon, tmp_path):
    a, points = plate(10, growth)
    b, c = spots(points, 2, 1), spots(points, 1, 2).T
    x0 = np.random.default_rng(5).standard_normal(100)
    pdre.solve(a, b, c, horizon, output=tmp_path / "result.h5").close()
    with pdre.open(tmp_path / "result.h5") as result:
        assert result.Y().shape[0] < 50
        gradient = result.cost_gradient(x0)
    check_gradient(gradient, lambda b: x0 @ dense_game(a, b, c, None, horizon, steps=25) @ x0, b,
                   1e-5)


def test_the_gradient_with_weights_constraints_and_of_a_structure():
    m, x0 = MODEL, np.linspace(-1, 2, 12)
    given = {name: getattr(m, name) for name in ("E", "Q", "R", "N", "D", "Z0")}
    check_gradient(pdre.solve(m.A, m.B, m.C, 1, **given).cost_gradient(x0),
                   lambda b: x0 @ m.E.T @ dataclasses.replace(m, B=b).riccati(1)(1) @ m.E @ x0,
                   m.B, 1e-6)

    g = np.random.default_rng(2).standard_normal((12, 2))
    free = np.linalg.svd(g)[0][:, 2:]
    check_gradient(
        pdre.solve(m.A, m.B, m.C, np.inf, G=g).cost_gradient(x0),
        lambda b: x0 @ free @ dense_game(free.T @ m.A @ free, free.T @ b, m.C @ free) @ free.T @ x0,
        m.B, 1e-6)

    k, unit, b, c = np.diag(np.arange(1.0, 7)) + 0.3, np.eye(6), m.B[:6], m.C[:, :6]
    a, first_c, w = np.block([[0 * k, unit], [-k / 2, -unit / 4]]), np.hstack([c, 0 * c]), b[::-1]
    result = pdre.solve(None, b, c, 3, M=2 * unit, K=k, damping=unit / 2, Bw=w, gamma=9)
    check_gradient(
        result.cost_gradient(x0),
        lambda b: x0 @ dense_game(a, np.vstack([0 * b, b / 2]), first_c,
                                  np.vstack([0 * w, w / 18]), 3, steps=20) @ x0, b, 1e-6)


@pytest.mark.parametrize("keywords, need", [
    (dict(E=np.diag([1.0] * 11 + [0])), "a regular E"), (dict(sample_time=0.5), "continuous time"),
    (dict(state_weight=1), "needs X")])
def test_a_gradient_that_the_result_does_not_hold_is_refused(keywords, need):
    with pytest.raises(pdre.InputError, match=need):
        pdre.solve(MODEL.A, MODEL.B, MODEL.C, 1, **keywords).cost_gradient(np.ones(12))
