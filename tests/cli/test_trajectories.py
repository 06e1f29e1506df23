"""Samples of A, and terms that vary beside every kind of time, cost and structure."""
import importlib.util
from pathlib import Path

import numpy as np
import pytest
from dense_tracking import regulator
from scipy import optimize, sparse

import pdre as package

N, T = 24, 1.5
X, UNIT, SHIFT = np.linspace(0, 1, N), np.eye(N), np.eye(N, k=-1)
RANDOM = np.random.default_rng(3)
MASS, SECOND = (4 * UNIT + SHIFT + SHIFT.T) / 6, SHIFT - 2 * UNIT + SHIFT.T
B, C = np.exp(-80 * (X[:, None] - [0.3, 0.7]) ** 2), np.array([np.sin(3 * X), X > 0.8]) / 3
TERMS = {"A": [3 * (SHIFT - SHIFT.T), np.diag(RANDOM.uniform(-1, 2, N))],
         "B": [0.2 * RANDOM.standard_normal((N, 2))], "C": [np.array([X, X**2]) / 5]}
# B and the reference jump, the one within a period and the other at a sample.
TABLES = {"A": np.array([[0, 1, 0], [0.4, -1, 1], [1.1, 0.5, 1], [1.5, 1, -2]]),
          "B": np.array([[0, 0], [0.7, 0.5], [0.7, -1], [1.5, 1]]),
          "C": np.array([[-1, 2], [0.25, 0], [0.9, 0], [3, 4]]),
          "r": np.array([[0, 1, 0], [0.3, 1, 2], [0.75, 0, 1], [0.75, -1, 1], [1.5, 2, 0]])}
COSTS = {"R": {"R": np.array([[0.03, 0.01], [0.01, 0.2]])},
         "D": {"D": 0.3 * RANDOM.standard_normal((2, 2)), "N": 0.02 * RANDOM.random((2, 2))}}


def between(times, values, tau):
    """Linear, and after a jump at its time."""
    i = np.clip(np.searchsorted(times, tau, "right"), 1, len(times) - 1)
    share = (tau - times[i - 1]) / (times[i] - times[i - 1])
    return (1 - share) * values[i - 1] + share * values[i]


def largest(arrays):
    return max(map(np.linalg.norm, arrays))


def check(result, times, costs, gains, rtol, E=None, x0=None):
    n = result.n
    E = np.eye(n) if E is None else E
    assert largest(result.gain(times) - gains[:, :, :n]) < 3 * rtol * largest(gains[:, :, :n])
    feedforward = np.array([result.feedforward(tau) for tau in times])
    assert largest(feedforward + gains[:, :, n]) <= 3 * rtol * largest(gains[:, :, n])
    for tau, cost in zip(times[:2], costs[:2, :n, :n] if result.holds_x else ()):
        found = E.T @ (result.X(times[-1] - tau) @ E)
        assert np.linalg.norm(found - cost) < 3 * rtol * np.linalg.norm(cost)
    if x0 is not None:
        cost = np.r_[x0, 1] @ costs[0] @ np.r_[x0, 1]
        assert result.file["lqr/achieved_cost"][()] == pytest.approx(cost, rel=5e-5)
        assert result.input(0, x0) == pytest.approx(-gains[0] @ np.r_[x0, 1], rel=1e-4)


def problem(kind, features):
    """The keywords of a solve, and the reference with its times. The letters A, B and C stand for
    terms, r for tracking, D for a cross weight, and W and T for weights on the whole state."""
    period = {"continuous": 0, "sampled": 0.25, "discrete": 1}[kind]
    h = T / 20 if kind == "discrete" else 1
    E, A = (MASS - h * 6 * SECOND, MASS) if kind == "discrete" else (MASS, 6 * SECOND)
    base, sizes = {"A": A, "B": h * B, "C": C}, {"A": h, "B": h, "C": 1}
    tables = {name: np.c_[np.round(table[:, 0] / h, 9), table[:, 1:]]
              for name, table in TABLES.items() if name in features}
    costs = COSTS["R"] | (COSTS["D"] if "D" in features else {})
    W, terminal = np.diag(1 + X) / 10 * ("W" in features), MASS * ("T" in features)
    given = base | costs | dict(
        E=E, final_time=round(T / h, 9), discrete=kind == "discrete", steps=2,
        sample_time=period if kind == "sampled" else None, lqr_reference=tables.get("r"),
        state_weight=W if W.any() else None, terminal_weight=terminal if terminal.any() else None)
    for name in set("ABC") & set(features):
        given[f"{name}_terms"] = [sizes[name] * term for term in TERMS[name]]
        given[f"{name}_coefficients"] = tables[name]

    def value(name, tau):
        return between(tables[name][:, 0], tables[name][:, 1:], tau)

    def matrices(tau):
        return [a + np.tensordot(value(name, tau), given[f"{name}_terms"], 1) if name in tables
                else a for name, a in base.items()]

    times = np.arange(0, T / h + 1e-9, period) if period else np.array([0, 0.2, 0.72, 1.49, T])
    corners = np.concatenate([table[:, 0] for table in tables.values()])
    reference = (lambda tau: value("r", tau)) if "r" in features else None
    return given, (times, *regulator(times, matrices, corners, period, kind == "discrete", E,
                                     terminal, reference, W=W, **costs))


@pytest.mark.parametrize("kind, features", [
    ("continuous", "ABCrD"), ("continuous", "ACWTr"), ("sampled", "ABCrD"), ("sampled", "ABWT"),
    ("sampled", "r"), ("discrete", "ABCrD"), ("discrete", "ABCWT"), ("discrete", "rD")])
def test_combinations(kind, features):
    given, wanted = problem(kind, features)
    check(package.solve(**given, lqr_x0=np.sin(3 * X)), *wanted, 1e-6, given["E"], np.sin(3 * X))


def test_the_feedforward_of_a_constant_model():
    given, wanted = problem("continuous", "rD")
    check(package.solve(**given), *wanted, 1e-6, MASS)


@pytest.mark.parametrize("kind", ["sampled", "discrete"])
def test_a_checkpoint_and_a_result_on_other_ranks(tmp_path, kind):
    given, wanted = problem(kind, "ABCD")
    options = {"dre_checkpoint": tmp_path / "state.h5", "dre_resume": True}
    with pytest.raises(package.StoppedError):
        package.solve(**given, options=options | {"dre_wall_time": 1e-9})
    with package.solve(**given, options=options, ranks=2, output=tmp_path / "a.h5") as result:
        check(result, *wanted, 1e-6, given["E"])
        assert result.file.attrs["format_version"] == 4 and result.kind == kind
    with package.run(["-result", tmp_path / "a.h5", "-dre_steps", 6], tmp_path / "b.h5") as result:
        check(result, *wanted, 1e-6, given["E"])


def moving_spot(n, times):
    """Samples whose patterns differ."""
    x = np.linspace(0, 1, n)
    return [sparse.diags(np.maximum(1 - 30 * (x - t / times[-1]) ** 2, 0) ** 2).tocsr()
            for t in times]


def heat_steps(n):
    """Implicit steps of a rod, as E, B and C."""
    x = np.linspace(0, 1, n)
    E = sparse.diags([-4.0, 9.0, -4.0], [-1, 0, 1], (n, n))
    return E, np.exp(-80 * (x[:, None] - [0.3, 0.7]) ** 2) / 10, np.sin(3 * x)[None] / n**0.5


@pytest.mark.parametrize("form, weight, ranks", [("control", 0.01, 3), ("filter", None, 1)])
def test_samples_on_a_basis(form, weight, ranks):
    n, times = 300, np.arange(9.0)
    (E, b, c), samples = heat_steps(n), [0.3 * spot for spot in moving_spot(n, times)]
    result = package.solve(sparse.identity(n), b, c, 8, E=E, A_samples=(times, samples), steps=2,
                           discrete=True, state_weight=weight, form=form, rtol=1e-4, ranks=ranks)
    assert result.file["profile"].attrs["krylov_columns"] < 0.8 * n
    if form == "control":
        wanted = regulator(times, lambda k: (np.eye(n) + samples[int(k)], b, c), (), 1, True,
                           E.toarray(), W=weight * np.eye(n))
        return check(result, times, *wanted, 1e-4)
    # The dual of a filter runs back in time, and its gain at T is that of one more step.
    _, gains = regulator(np.arange(10.0), lambda k: (np.eye(n) + samples[8 - int(k)], c.T, b.T), (),
                         1, True, E.toarray())
    wanted = gains[-2::-1, :, :n].swapaxes(1, 2)
    assert largest(result.gain(times) - wanted) < 3e-4 * largest(wanted)


def test_a_slow_rate_that_varies_beside_a_stiff_one():
    """The changes that decide the result are 1e-9 of those of the samples."""
    times = np.linspace(0, 1, 300)
    stiff, slow = -1e9 * (2 + np.sin(5 * times)), np.cos(7 * times) + times**2
    samples = [np.array([[a, 0], [0, b]]) for a, b in zip(stiff, slow)]
    result = package.solve(np.zeros((2, 2)), np.zeros(2), np.zeros(2), 1, Z0=[0, 1], steps=1,
                           A_samples=(times, samples))
    exponent = np.sum(np.diff(times) * (slow[1:] + slow[:-1]))
    assert (result.X() @ [0, 1])[1] == pytest.approx(np.exp(exponent), rel=3e-6)
    assert result.file["reduced/equation/A_terms/values"].shape[2] == 2


def test_samples_beside_terms_with_a_jump():
    times = np.array([0, 0.5, 0.8, 0.8, 1.6])
    samples = [3 * spot.toarray() + t * SHIFT * (i % 2)
               for i, (t, spot) in enumerate(zip(times, moving_spot(N, times)))]

    def matrices(tau):
        return 6 * SECOND + between(times, samples, tau) + np.sin(4 * tau) * TERMS["A"][0], B, C

    result = package.solve(6 * SECOND, B, C, T, E=MASS, A_samples=(times, samples), lqr_x0=X,
                           A_terms=TERMS["A"][:1], A_coefficients=lambda tau: np.sin(4 * tau))
    asked = np.array([0, 0.333, 0.9, T])
    check(result, asked, *regulator(asked, matrices, times, E=MASS), 1e-6, MASS, X)


@pytest.mark.parametrize("more, ranks", [({}, 2), ({"state_weight": "energy"}, 1)])
def test_stiffness_and_damping_that_vary(more, ranks):
    n, zero = 10, np.zeros((10, 10))
    M, K, b, c = MASS[:n, :n], -20 * SECOND[:n, :n], B[:n], C[:, :n]
    springs, dampers, table = 0.4 * K + SHIFT[:n, :n], np.diag(X[:n]), TABLES["B"]

    def matrices(tau):
        of_K, of_damping = between(table[:, 0], table[:, 1], tau), 1 + tau
        forces = [-K - of_K * springs, -K / 50 - of_damping * dampers]
        return np.block([[zero, np.eye(n)], forces]), np.r_[0 * b, b], np.c_[c, 0 * c]

    result = package.solve(
        None, b, c, T, M=M, K=K, damping=K / 50, K_terms=[springs], K_coefficients=table,
        damping_terms=[dampers], damping_coefficients=[[0, 1], [2, 3]], lqr_x0=X[:2 * n],
        ranks=ranks, **more)
    E, energy = (np.block([[first, zero], [zero, M]]) for first in (np.eye(n), K))
    times = np.array([0, 0.333, 0.9, T])
    wanted = regulator(times, matrices, table[:, 0], E=E, W=energy * len(more))
    check(result, times, *wanted, 1e-6, E, X[:2 * n])


@pytest.mark.parametrize("keywords, message", [
    (dict(A_samples=[UNIT, UNIT, UNIT]), "must be a pair"),
    (dict(A_samples=([0, 1, 2], [UNIT, UNIT])), "3 times for 2 matrices"),
    (dict(A_samples=([0, 1], [UNIT, UNIT])), "A_samples .* must cover the horizon up to 1.5"),
    (dict(A_samples=([0, 3, 2], [UNIT] * 3)), "2 in row 3, after 3"),
    (dict(A_samples=([0, 2], [UNIT, np.nan * UNIT])), "A_samples number 2 contains NaN"),
    (dict(A_samples=([0, 2], [UNIT, B])), f"must be {N} ?x ?{N}"),
    (dict(K_terms=[UNIT], K_coefficients=[1]), "K_terms needs a second-order model")])
def test_refusals(keywords, message):
    with pytest.raises(package.InputError, match=message):
        package.solve(SECOND, B, C, T, **keywords)


def test_a_solver_takes_another_a():
    n, times = 300, np.arange(9.0)
    (E, b, c), unit = heat_steps(n), sparse.identity(n)
    solver = package.Solver(unit, b, c, E=E, discrete=True, steps=1)
    # A bend breaks what the basis so far has held exactly.
    bend, rounds = 0.1 * sparse.diags(np.linspace(0, 1, n) > 0.6, dtype=float), []
    for a, size in (None, 0.3), (None, 0.3001), (unit + bend, 0.3), (unit - bend, 0), (None, 0):
        samples = [size * spot for spot in moving_spot(n, times)]
        result = solver.solve(8, A=a, A_samples=(times, samples) if size else None)
        steps = [((unit if a is None else a) + sample).toarray() for sample in samples]
        wanted = regulator(times, lambda k: (steps[int(k)], b, c), (), 1, True, E.toarray())
        check(result, times, *wanted, 1e-6, E.toarray())
        rounds.append(result.file.attrs["iterations"])
    if importlib.util.find_spec("pdre._core"):
        assert 2 * rounds[1] <= rounds[0]


def test_a_solver_starts_afresh_where_its_basis_is_not_enough():
    """Products with so stiff an A lose the slow rate. Without inputs the cosines give X."""
    n, stiffness = 128, 2.0**32
    index, shift = np.arange(n), np.eye(n, k=-1)
    a = stiffness * (shift + shift.T - np.diag((shift + shift.T).sum(0))) - np.eye(n)
    c = np.sign(index - 63.5) + index / 64
    solver = package.Solver(a * (1 + 0.1 * np.sin(index))[:, None], np.zeros(n), c, steps=1)
    solver.solve(3)
    modes = np.cos(np.pi * np.outer(index + 0.5, index) / n)
    modes /= np.linalg.norm(modes, axis=0)
    rates = -1 - 4 * stiffness * np.sin(np.pi * index / (2 * n)) ** 2
    sums, seen = rates[:, None] + rates, c @ modes
    wanted = modes @ (np.outer(seen, seen) * np.expm1(3 * sums) / sums) @ modes.T
    found = solver.solve(3, A=a, rtol=1e-7).X() @ np.eye(n)
    assert np.linalg.norm(found - wanted) < 1e-7 * np.linalg.norm(wanted)


def test_iterated_lqr_finds_the_cost_of_an_optimiser():
    path = Path(__file__).parents[2] / "examples/iterated_lqr.py"
    spec = importlib.util.spec_from_file_location("iterated_lqr", path)
    example = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(example)
    model = example.AllenCahn(8, 15)
    inverse, h = np.linalg.inv(model.E.toarray()), model.h

    def cost_and_gradient(entries):
        """By the adjoint equation."""
        inputs, states = entries.reshape(model.steps, -1), [model.start]
        for u in inputs[:-1]:
            states.append(inverse @ ((1 + h) * states[-1] - h * states[-1] ** 3 + model.B @ u))
        misses = np.array(states) @ model.C.T - model.target
        adjoint, gradient = 0 * model.start, example.EFFORT * inputs
        for k in reversed(range(model.steps)):
            adjoint = inverse.T @ adjoint
            gradient[k] += model.B.T @ adjoint
            adjoint = (1 + h - 3 * h * states[k] ** 2) * adjoint + model.C.T @ misses[k]
        cost = np.sum(misses**2) + example.EFFORT * entries @ entries
        return h * cost, 2 * h * gradient.ravel()

    start = np.zeros(model.steps * 4)
    best = optimize.minimize(cost_and_gradient, start, jac=True, method="BFGS")
    _, inputs, cost = example.iterated_lqr(model)
    assert cost == pytest.approx(best.fun, rel=1e-5) and cost < cost_and_gradient(start)[0] / 5
    assert cost == pytest.approx(cost_and_gradient(inputs.ravel())[0])
