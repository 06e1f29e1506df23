"""The game and its least γ."""

import re

import numpy as np
import pytest
from games import dense_game, plate, spots
from oracles import integrate, random_model, relative_error
from programs import needs_module
from scipy import sparse
from scipy.sparse.linalg import spsolve

import pdre
from pdre import _evaluation

pytestmark = needs_module
MODEL = random_model()
BW = np.random.default_rng(1).standard_normal((12, 2))


def plant(growth):
    a, points = plate(8, growth)
    return a, 3 * spots(points, 2, 1), spots(points, 2, 2).T, spots(points, 2, 3)


def test_a_game_is_a_result_like_any_other(tmp_path, monkeypatch):
    m, x0, inverse = MODEL, np.linspace(-1, 2, 12), np.linalg.inv(MODEL.E)
    given = {name: getattr(m, name) for name in ("E", "Q", "R", "N", "D", "Z0")} | {"Bw": BW}
    gamma = 1.2 * pdre.least_gamma(m.A, m.B, m.C, 1.5, **given)

    def slope(X):
        K, linear, worst = m.gain(X), m.A.T @ X @ m.E, BW.T @ X @ m.E / gamma
        rest = m.C.T @ m.Q @ m.C - K.T @ m.input_weight() @ K + worst.T @ worst
        return inverse.T @ (linear + linear.T + rest) @ inverse

    X, path = integrate(slope, m.Z0 @ m.Z0.T, 1.5), tmp_path / "game.h5"
    pdre.solve(m.A, m.B, m.C, 1.5, gamma=gamma, steps=3, lqr_x0=x0, output=path, ranks=2,
               **given).close()
    for compiled in True, False:
        monkeypatch.setattr(_evaluation, "COMPILED", compiled)
        with pdre.open(path) as result:
            assert result.gamma == gamma
            for t in 0.5, 0.777:
                assert relative_error(result.X(t) @ np.eye(12), X(t)) < 1e-6
                assert relative_error(result.gain(1.5 - t), m.gain(X(t))) < 1e-6
            assert result.cost(x0) == pytest.approx(x0 @ m.E.T @ X(1.5) @ m.E @ x0, rel=1e-6)
    with pdre.run(["-result", path, "-dre_times", "0.777,1"], tmp_path / "again.h5") as again:
        assert relative_error(again.gain(1.5 - 0.777), m.gain(X(0.777))) < 1e-6


@pytest.mark.parametrize("horizon", [2, np.inf])
@pytest.mark.parametrize("growth", [0, 2.5])
def test_the_least_gamma_is_where_the_dense_game_ends(growth, horizon):
    a, b, c, bw = plant(growth)
    least = pdre.least_gamma(a, b, c, horizon, Bw=bw)
    assert dense_game(a, b, c, bw / (least * (1 + 3e-6)), horizon, steps=40) is not None
    assert dense_game(a, b, c, bw / (least * (1 - 3e-6)), horizon, steps=40) is None
    with pdre.Solver(a, b, c, Bw=bw) as solver:
        x = dense_game(a, b, c, bw / (1.02 * least), horizon, steps=40)
        assert relative_error(solver.solve(horizon, gamma=1.02 * least).gain(0), b.T @ x) < 1e-6
        with pytest.raises(pdre.SolveError, match="too small") as error:
            solver.solve(horizon, gamma=0.999 * least)
    assert float(str(error.value).split()[-1]) == pytest.approx(least, rel=3e-6)


def test_an_escape_counts_even_if_the_solution_comes_back():
    """The inverse of X is 1 + ∫(sin² − cos²/γ²), which dips early and then rises for good."""
    a, b, c, bw = np.array([[0, 1], [-1, 0]]), [0, 1], [0, 0], [1, 0]
    t = np.linspace(1e-3, 50, 500001)
    wanted = np.sqrt(max((t / 2 + np.sin(2 * t) / 4) / (1 / 9 + t / 2 - np.sin(2 * t) / 4)))
    assert pdre.least_gamma(a, b, c, 50, Bw=bw, Z0=[3, 0]) == pytest.approx(wanted, rel=2e-6)


def test_an_unstable_mode_that_the_cost_does_not_see():
    a, b, c, bw = np.diag([1.0, -2]), np.array([[1.0], [1]]), np.array([[0, 1.0]]), BW[:2]
    least = pdre.least_gamma(a, b, c, np.inf, Bw=bw)
    assert dense_game(a, b, c, bw / (0.9999 * least)) is None
    gain = pdre.solve(a, b, c, np.inf, Bw=bw, gamma=1.01 * least).gain()
    assert relative_error(gain, b.T @ dense_game(a, b, c, bw / (1.01 * least))) < 1e-8


def plate_with_a_resonance(frequency, decay, weight):
    """The outputs hardly see it, but the disturbance makes it the peak of the response."""
    (a, points), ring = plate(32), [[-decay, frequency], [-frequency, -decay]]
    a = sparse.block_diag([sparse.csr_matrix(a), ring], "csc")
    c = np.append(spots(points, 1, 2) / 100, [weight, 0])
    bw = np.append(spots(points, 1, 3), [2 * decay / weight, 0])
    static, peak = (abs(c @ spsolve(1j * w * sparse.identity(1026, format="csc") - a, bw))
                    for w in (0, frequency))
    assert peak > 2 * static
    return dict(A=a, B=0 * bw, C=c, Bw=bw, final_time=np.inf), peak


def test_a_resonance_that_is_no_part_of_x_decides_the_norm():
    model, peak = plate_with_a_resonance(3000, 0.02, 1e-7)
    assert pdre.least_gamma(**model) == pytest.approx(peak, rel=3e-6)
    with pytest.raises(pdre.SolveError, match="is too small: the disturbance"):
        pdre.solve(**model, gamma=0.9 * peak)


def test_one_that_rounding_hides_is_not_left_out():
    model, peak = plate_with_a_resonance(300, 1e-3, 1e-9)
    try:
        assert pdre.least_gamma(**model) == pytest.approx(peak, rel=1e-4)
    except pdre.SolveError as error:
        assert "could not be found" in str(error)


def test_a_small_basis_is_not_taken_for_a_small_gamma():
    a, points = plate(20)
    b, c, bw = spots(points, 2, 1), spots(points, 2, 2).T, spots(points, 2, 3)
    with pytest.raises(pdre.SolveError, match="the basis is too small"):
        pdre.solve(a, b, c, np.inf, Bw=bw, gamma=1e-3, options={"dre_max_columns": 10})


def test_structures_and_constraints():
    n, normal = 10, np.random.default_rng(2).standard_normal
    k, mass = 50 * (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)), np.diag(np.linspace(1, 2, n))
    b, c, bw, zero = normal((n, 1)), normal((2, n)), normal((n, 1)), np.zeros((n, 1))
    a = np.block([[0 * k, np.eye(n)], [-np.linalg.solve(mass, k), -0.1 * np.eye(n)]])
    lifted = [np.vstack([zero, np.linalg.solve(mass, x)]) for x in (b, bw)]
    assert pdre.least_gamma(None, b, c, np.inf, Bw=bw, M=mass, K=k, damping=0.1 * mass) == (
        pytest.approx(pdre.least_gamma(a, lifted[0], np.hstack([c, 0 * c]), np.inf, Bw=lifted[1]),
                      rel=2e-6))

    a, b, c, g = MODEL.A, MODEL.B, MODEL.C, normal((12, 2))
    free = np.linalg.svd(g)[0][:, 2:]
    x = dense_game(free.T @ a @ free, free.T @ b, c @ free, free.T @ BW / 9)
    gain = pdre.solve(a, b, c, np.inf, G=g, Bw=BW, gamma=9).gain()
    assert relative_error(gain @ free, b.T @ free @ x) < 1e-6
    with pytest.raises(pdre.InputError, match="Bw reaches the outputs at once"):
        pdre.solve(a, b, c, 1, E=np.diag([1.0] * 11 + [0]), Bw=BW, gamma=9)


def test_a_checkpoint_knows_its_game(tmp_path):
    a, b, c, bw = plant(0)
    options = {"dre_checkpoint": tmp_path / "game.ckpt", "dre_resume": True}
    first = pdre.solve(a, b, c, 1, Bw=bw, gamma=9, options=options).gain(0)
    assert relative_error(pdre.solve(a, b, c, 1, Bw=bw, gamma=9, options=options).gain(0),
                          first) < 1e-12
    for other, name in (dict(Bw=bw, gamma=8), "gamma"), (dict(gamma=9), "Bw"), ({}, "Bw|gamma"):
        with pytest.raises(pdre.InputError, match=name):
            pdre.solve(a, b, c, 1, options=options, **other)


@pytest.mark.parametrize("keywords, message", [
    (dict(gamma=None), "Bw needs gamma"),
    (dict(gamma=-1), "gamma must be positive"),
    (dict(Bw=BW[1:]), "Bw"),
    (dict(form="filter"), "cannot have the filter form"),
    (dict(discrete=True), "cannot have a discrete model"),
    (dict(sample_time=0.5), "cannot have a sample time"),
    (dict(state_weight=1), "cannot have a weight on the whole state"),
    (dict(A_terms=[MODEL.A], A_coefficients=[[0, 0], [1, 1]]), "coefficients that vary"),
    (dict(options={"dre_type": "splitting"}), "needs -dre_type projection"),
])
def test_refusals(keywords, message):
    with pytest.raises(pdre.InputError, match=re.escape(message)):
        pdre.solve(MODEL.A, MODEL.B, MODEL.C, 1, **dict(Bw=BW, gamma=9) | keywords)
