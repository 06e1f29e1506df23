"""Balanced truncation and Gramians, against dense answers."""

import numpy as np
import pytest
from programs import needs_module
from scipy import linalg, sparse
from scipy.sparse.linalg import aslinearoperator

import pdre


def rod(shift=0.0, n=60, drift=2):
    h, rng = 1 / (n + 1), np.random.default_rng(0)
    E = h / 6 * sparse.diags([1, 4, 1], [-1, 0, 1], (n, n))
    A = sparse.diags([1 / h + drift, -2 / h, 1 / h - drift], [-1, 0, 1], (n, n)) + shift * E
    return dict(A=A.toarray(), E=E.toarray(), B=h * rng.random((n, 2)), C=h * rng.random((3, n)))


def beam(free, cells=10):
    """Of steel in SI units, with Rayleigh damping."""
    h = 1 / cells
    lengths = np.outer([1, h, 1, h], [1, h, 1, h])
    k = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]] * lengths * 44 / h**3
    m = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]] * lengths
    K, M = np.zeros((2, 2 * cells + 2, 2 * cells + 2))
    for i in range(0, 2 * cells, 2):
        K[i:i + 4, i:i + 4] += k
        M[i:i + 4, i:i + 4] += 0.785 * h / 420 * m
    held = 0 if free else 2
    K, M, unit = K[held:, held:], M[held:, held:], np.eye(len(K) - held)
    return dict(A=None, M=M, K=K, damping=1e-4 * K, B=unit[:, [6]], C=unit[[-2]], Cv=unit[[4]] / 99)


def standard(A, B, C, E=None, D=0, **more):
    """The plant as x' = a x + b u, with the states of a structure scaled by their energy."""
    if A is None:
        squares, modes = linalg.eigh(more["K"], more["M"])
        rates = np.sqrt(np.maximum(squares, 1))
        damping = modes.T @ more["damping"] @ modes
        a = np.block([[0 * damping, np.diag(rates)], [-np.diag(squares / rates), -damping]])
        return a, np.r_[0 * B, modes.T @ B], np.c_[C @ modes / rates, more["Cv"] @ modes], 0
    return (A, B, C, D) if E is None else (linalg.solve(E, A), linalg.solve(E, B), C, D)


def response(system, point):
    a, b, c, d = system
    return c @ linalg.solve(point * np.eye(len(a)) - a, b) + d


def stable_part(system, margin=0.0):
    a, b, c, d = system
    t, q, k = linalg.schur(a, sort=lambda real, _: real < -margin)
    x = linalg.solve_sylvester(t[:k, :k], -t[k:, k:], t[:k, k:]) if k < len(a) else t[:, :0]
    return t[:k, :k], np.c_[np.eye(k), x] @ q.T @ b, c @ q[:, :k], d


def hankel_values(system, gramian=lambda a, w: linalg.solve_continuous_lyapunov(a, -w)):
    a, b, c, _ = system
    return np.sqrt(np.sort(abs(linalg.eigvals(gramian(a, b @ b.T) @ gramian(a.T, c.T @ c))))[::-1])


def distance(first, second):
    """In L∞: a level meets the response at the imaginary eigenvalues of its Hamiltonian."""
    a, b = linalg.block_diag(first[0], second[0]), np.r_[first[1], second[1]]
    c = np.c_[first[2], -second[2]]
    level, frequencies = 0.0, np.r_[0, abs(linalg.eigvals(second[0]))]
    while len(frequencies):
        peak = max(linalg.norm(response(first, 1j * w) - response(second, 1j * w), 2)
                   for w in frequencies)
        if peak <= 1.001 * level:
            break
        level = peak
        values = linalg.eigvals(np.block([[a, b @ b.T / level], [-c.T @ c / level, -a.T]]))
        crossings = np.sort(values.imag[(abs(values.real) < 1e-3 * values.imag)])
        frequencies = (crossings[1:] + crossings[:-1]) / 2
    return level


def check(model, system, unstable=0, margin=0.0):
    order, stable = len(model.a), stable_part(system, margin)
    values = hankel_values(stable)
    assert np.isinf(model.hankel_values[:unstable]).all()
    assert model.hankel_values[unstable:order] == pytest.approx(values[:order - unstable], rel=1e-5)
    error = distance(stable, stable_part(model, margin)) if margin else distance(system, model)
    assert values[order - unstable] <= error <= model.error_bound
    assert model.error_bound <= 2.04 * values[order - unstable:].sum()
    assert model.restrict(model.lift(np.eye(order))) == pytest.approx(np.eye(order), abs=1e-8)


@pytest.mark.parametrize("shift, unstable, ranks", [(0, 0, 1), (60, 2, 1), (60, 2, 3)])
def test_a_rod(shift, unstable, ranks):
    plant = rod(shift) | dict(D=np.arange(6.0).reshape(3, 2))
    model, system = pdre.reduce(**plant, order=7, ranks=ranks), standard(**plant)
    check(model, system, unstable)
    assert np.array_equal(model.d, plant["D"]) and not model.notes
    rightmost = [np.sort(linalg.eigvals(a).real)[::-1][:unstable] for a in (model.a, system[0])]
    assert rightmost[0] == pytest.approx(rightmost[1], rel=1e-7)

    a, b, c, _ = system
    left, right = model.left, model.right
    for projected, wanted in ((left.T @ b, model.b), (c @ right, model.c)):
        assert projected == pytest.approx(wanted, abs=1e-5 * abs(wanted).max())
    x = linalg.solve(3j * np.eye(len(a)) - a, b)
    z = linalg.solve(3j * np.eye(7) - model.a, model.b)
    assert linalg.norm(model.lift(z) - x) < 0.02 * linalg.norm(x)
    assert linalg.norm(model.restrict(x) - z) < 0.01 * linalg.norm(z)


def test_the_bound_holds_where_it_is_attained():
    """A symmetric plant errs by twice the sum of what is left out, at the frequency 0."""
    plant = rod(drift=0, n=400)
    plant |= dict(B=plant["B"][:, :1], C=plant["B"][:, :1].T)
    static = -(plant["C"] @ linalg.solve(plant["A"], plant["B"])).item()
    for order, rtol in ((3, 1e-2), (9, None)):
        model = pdre.reduce(**plant, order=order, rtol=rtol)
        error = abs(static - response(model, 0).item())
        assert 0.9 * model.error_bound < error <= model.error_bound


def test_a_tolerance_gives_the_least_order():
    plant = rod()
    values = hankel_values(standard(**plant))
    tol = 2.1 * values[5:].sum()
    model = pdre.reduce(**plant, tol=tol)
    assert len(model.a) == 5 and model.error_bound <= tol
    with pytest.raises(pdre.SolveError, match="rounding .* too much for the tolerance 1e-20"):
        pdre.reduce(**plant, tol=1e-20)


@pytest.mark.parametrize("free", [False, True])
def test_a_beam_keeps_its_rigid_modes(free):
    plant = beam(free)
    model, system = pdre.reduce(**plant, order=4 + 4 * free), standard(**plant)
    check(model, system, 4 * free, margin=0.1 * free)
    if free:
        assert response(model, 0.5j) == pytest.approx(response(system, 0.5j), rel=1e-5)


def refined_response(plant, point):
    """Of a beam, with the residuals in extended precision."""
    terms = [(1, plant["K"]), (point, plant["damping"]), (np.clongdouble(point) ** 2, plant["M"])]
    factors = linalg.lu_factor(sum(complex(factor) * matrix for factor, matrix in terms))
    x = np.zeros(plant["B"].shape, np.clongdouble)
    for _ in range(4):
        residual = plant["B"] - sum(factor * (matrix @ x) for factor, matrix in terms)
        x += linalg.lu_solve(factors, residual.astype(complex))
    return ((plant["C"] + point * plant["Cv"]) @ x).astype(complex)


def first_order(plant, lead):
    """With lead·q' = lead·v as its first rows."""
    zero = 0 * lead
    return dict(A=np.block([[zero, lead], [-plant["K"], -plant["damping"]]]),
                E=linalg.block_diag(lead, plant["M"]), B=np.r_[0 * plant["B"], plant["B"]],
                C=np.c_[plant["C"], plant["Cv"]])


@pytest.mark.parametrize("stiffness_leads, ranks", [(False, 1), (False, 3), (True, 1)])
def test_a_beam_in_first_order_form_is_within_its_solve_error(stiffness_leads, ranks):
    plant = beam(False, cells=50)
    lead = plant["K"] if stiffness_leads else np.eye(100)
    model = pdre.reduce(**first_order(plant, lead), order=8, ranks=ranks)
    assert model.solve_error < 1e-6 * model.hankel_values[0]
    for point in 1j * abs(linalg.eigvals(model.a)):
        error = response(model.plant, point) - refined_response(plant, point)
        assert abs(error).max() <= model.solve_error


@pytest.mark.parametrize("cells, damping", [(20, 1000), (30, 1000), (50, 3)])
def test_a_stiff_and_badly_scaled_plant_has_no_false_unstable_mode(cells, damping):
    plant = beam(False, cells)
    plant["damping"] *= damping
    model = pdre.reduce(**first_order(plant, 2 * np.eye(2 * cells)), order=16)
    wanted = hankel_values(standard(**plant))[:2]
    assert model.hankel_values[:2] == pytest.approx(wanted, rel=1e-4)


def test_rates_over_ten_decades_are_all_stable():
    rates = np.logspace(0, 10, 8)
    A = 0.3 * (np.diag(rates[:-1], 1) + np.diag(rates[:-1], -1)) - np.diag(rates)
    b = np.sqrt(rates)[:, None]
    model = pdre.reduce(A, b, b.T, order=3)
    # For a symmetric plant they add up to half the static gain.
    static = -linalg.solve(A / b / b.T, np.ones(8)).sum()
    assert model.hankel_values.sum() == pytest.approx(static / 2, rel=1e-5)


def test_rounding_that_the_bound_counts_refuses_no_order():
    """A rod that is nearly insulated: its slowest rate is 10⁻⁷ of the next."""
    n, loss = 100, 2.0**-20
    A = sparse.diags([1, -2, 1], [-1, 0, 1], (n, n)).toarray() * n**2
    A[0, 0] = A[-1, -1] = -n**2
    model = pdre.reduce(A - loss * np.eye(n), np.eye(n)[10], np.eye(n)[70], order=6)
    k = np.arange(n)
    shapes = np.cos(np.pi * np.outer([10.5, 70.5], k) / n) * np.sqrt(np.where(k, 2, 1) / n)
    static = (shapes.prod(axis=0) / (loss + (2 * n * np.sin(np.pi * k / (2 * n))) ** 2)).sum()
    assert len(model.a) == 6 and "the solves err by" in model.notes[0]
    assert abs(response(model, 0).item() - static) <= model.error_bound < 1e-4 * static


def test_an_insulated_rod_keeps_its_integrator():
    plant = rod(drift=0)
    plant["A"][[0, -1], [0, -1]] /= 2
    model = pdre.reduce(**plant, order=5)
    check(model, standard(**plant), 1, margin=0.1)
    assert abs(model.a[0, 0]) < 1e-9


@pytest.mark.parametrize("growth", [-1e-7, 1e-3])
def test_a_fast_mode_that_the_ports_hardly_see(growth):
    a, b, c, d = standard(**rod())
    system = (linalg.block_diag(a, [[growth, 5e3], [-5e3, growth]]),
              np.r_[b, np.full((2, 2), 1e-4)], np.c_[c, np.full((3, 2), 1e-5)], d)
    model = pdre.reduce(*system[:3], order=6)
    assert abs(linalg.eigvals(model.a) - growth - 5e3j).min() < 1e-4


@pytest.mark.parametrize("form", ["rows", "G"])
def test_constraints_and_their_feedthrough(form):
    plant = rod()
    A, E, B, C = (plant[name] for name in "AEBC")
    if form == "G":
        plant["G"] = np.random.default_rng(1).random((60, 3))
        V = linalg.null_space(plant["G"].T)
        system = standard(V.T @ A @ V, V.T @ B, C @ V, V.T @ E @ V)
    else:
        E[50:] = E[:, 50:] = 0
        whole = np.block([[A, B], [C, np.zeros((3, 2))]])
        kept, gone = (np.r_[:50, 60:size] for size in whole.shape), slice(50, 60)
        rows, columns = kept
        rest = whole[rows][:, columns] - whole[rows, gone] @ linalg.solve(
            A[gone, gone], whole[gone, columns])
        system = standard(rest[:50, :50], rest[:50, 50:], rest[50:, :50], E[:50, :50],
                          rest[50:, 50:])
    model = pdre.reduce(**plant, order=5)
    check(model, system)
    assert model.d == pytest.approx(system[3] + 0 * model.d, rel=1e-9)


def test_unit_boundary_rows_are_no_modes():
    plant = rod()
    padded = {name: linalg.block_diag(plant[name], np.eye(9)) for name in "AE"}
    padded |= dict(B=np.r_[plant["B"], np.zeros((9, 2))], C=np.c_[plant["C"], np.zeros((3, 9))])
    check(pdre.reduce(**padded, order=5), standard(**plant))


def test_inputs_that_never_reach_the_outputs():
    a, b, c, _ = standard(**rod(n=200))
    model = pdre.reduce(linalg.block_diag(a, a), np.r_[b, 0 * b], np.c_[0 * c, c], D=c @ b, order=3)
    assert model.a.shape == (0, 0) and model.error_bound < 1e-20
    assert np.array_equal(model.d, c @ b)


@needs_module
def test_a_matrix_free_plant():
    a, b, c, d = standard(**rod(20, n=30))
    check(pdre.reduce(aslinearoperator(a), b, c, order=5), (a, b, c, d), 1)


def test_a_discrete_plant():
    a, b, c, d = standard(**rod())
    system = linalg.expm(0.002 * a), b, c, d
    model = pdre.reduce(*system[:3], order=5, discrete=True)
    values = hankel_values(system, linalg.solve_discrete_lyapunov)
    assert model.discrete and model.hankel_values[:5] == pytest.approx(values[:5], rel=1e-5)
    error = max(linalg.norm(response(system, z) - response(model, z), 2)
                for z in np.exp(1j * np.geomspace(1e-4, np.pi, 40)))
    assert values[5] <= error <= model.error_bound <= 2.04 * values[5:].sum()


def test_the_maps_of_a_large_plant_are_in_its_own_order():
    n = 5000
    order = np.random.default_rng(0).permutation(n)
    A = sparse.diags([1, -2, 1], [-1, 0, 1], (n, n), "csr")[order][:, order] * (n + 1) ** 2
    mode = np.sin(np.pi * (order + 1) / (n + 1))
    model = pdre.reduce(A, mode + 1e-3 * order / n, mode, order=1, ranks=2)
    assert model.a.item() == pytest.approx(-np.pi**2, rel=1e-6)
    assert model.lift(model.restrict(mode)) == pytest.approx(mode, abs=1e-3)


@pytest.mark.parametrize("changes, said", [
    (dict(order=None), "one of order and tol"),
    (dict(order=0), "must be positive"),
    (dict(order=1), "2 modes that are not stable"),
    (dict(B=None), "B is missing"),
    (dict(D=np.ones((2, 3))), "D is 2 ?x ?3"),
    (dict(Q=2), "has no cost"),
    (dict(sample_time=0.1), "no sample time"),
])
def test_refusals(changes, said):
    with pytest.raises(pdre.InputError, match=said):
        pdre.reduce(**rod(60) | dict(order=4) | changes)


def test_too_few_columns_are_an_error():
    with pytest.raises(pdre.SolveError, match="dre_max_columns"):
        pdre.reduce(**rod(), order=12, options={"dre_max_columns": 9})


@pytest.mark.parametrize("launch", [{}, {"ranks": 2}])
def test_gramians_need_no_second_port(launch):
    plant = rod()
    a, b, c, _ = standard(**plant)
    with pytest.raises(pdre.InputError, match="B is missing"):
        pdre.lqg(**plant | dict(B=None), order=2, **launch)
    with pdre.solve(**plant | dict(C=None), final_time=np.inf, form="filter", **launch) as result:
        reached = result.X() @ np.eye(60)
    with pdre.solve(**plant | dict(B=None), final_time=np.inf, **launch) as result:
        seen = plant["E"].T @ (result.X() @ plant["E"])
    for found, wanted in ((reached, linalg.solve_continuous_lyapunov(a, -b @ b.T)),
                          (seen, linalg.solve_continuous_lyapunov(a.T, -c.T @ c))):
        assert linalg.norm(found - wanted) < 3e-6 * linalg.norm(wanted)
