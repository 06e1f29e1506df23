"""Coefficients that vary in time, against Runge-Kutta steps on the full equation."""
import decimal

import numpy as np
import pytest
from dense_steps import relative, varying
from scipy import io, linalg

import pdre as package

N, T = 40, 1.5
RANDOM = np.random.default_rng(8)
UNIT, SHIFT = np.eye(N), np.eye(N, k=-1)
MODEL = {"E": (4 * UNIT + SHIFT + SHIFT.T) / 6, "A": 6 * (SHIFT - 2 * UNIT + SHIFT.T),
         "B": RANDOM.standard_normal((N, 2)), "C": RANDOM.standard_normal((2, N))}
TERMS = {"A": [3 * (SHIFT - SHIFT.T), np.diag(RANDOM.uniform(-1, 2, N))],
         "B": [RANDOM.standard_normal((N, 2))], "C": [RANDOM.standard_normal((2, N))]}
# B jumps, and C's table reaches beyond the horizon.
TABLES = {"A": np.array([[0, 1, 0], [0.4, -1, 1], [1.1, 0.5, 1], [1.5, 1, -2]]),
          "B": np.array([[0, 0], [0.7, 0.5], [0.7, -1], [1.5, 1]]),
          "C": np.array([[-1, 2], [0.25, 0], [0.9, 0], [3, 4]])}
WEIGHTS = {"Q": np.array([[2, 0.5], [0.5, 1]]), "R": np.array([[0.3, 0.1], [0.1, 2]])}
COUPLING = {"N": 0.1 * RANDOM.standard_normal((2, 2)), "D": RANDOM.standard_normal((2, 2))}


def term_options(pdre, terms, tables):
    saved, words = {}, []
    for letter, table in tables.items():
        names = [f"{letter}{i}" for i in range(len(terms[letter]))]
        saved |= dict(zip(names, terms[letter])) | {f"{letter}_table": table}
        words += [f"-{letter}_terms", ",".join(f"terms.mat:{name}" for name in names),
                  f"-{letter}_coefficients", f"terms.mat:{letter}_table"]
    io.savemat(pdre.folder / "terms.mat", saved)
    return words


def at_time(model, terms, tables, tau):
    def total(letter):
        table = tables.get(letter, np.zeros((1, 1)))
        return model[letter] + sum(np.interp(tau, table[:, 0], column) * term
                                   for column, term in zip(table.T[1:], terms.get(letter, [])))
    return total("A"), total("B"), total("C")


def errors(path, model, terms, tables, between=(0.013, 0.42, 0.95)):
    """Of X and of the gain, at the stored times and at some between."""
    with package.open(path) as result:
        horizon, filters = result.final_time, result.form == "filter"
        times = np.sort(np.r_[result.t, horizon * np.array(between)])
        corners = np.clip(np.concatenate([table[:, 0] for table in tables.values()]), 0, horizon)
        E = model.get("E", np.eye(result.n))
        rest = {key: value for key, value in model.items() if key not in "ABCE"}

        def matrices(t):
            A, B, C = at_time(model, terms, tables, t if filters else horizon - t)
            return (A.T, C.T, B.T) if filters else (A, B, C)

        E = E.T if filters else E
        corners = corners if filters else horizon - corners
        costs, gains = varying(times, matrices, corners, E, **rest)
        peak = max(map(np.linalg.norm, gains[1:]))
        found = result.gain(times).swapaxes(1, 2) if filters else result.gain(horizon - times)
        of_gain = max(relative(one, gain, peak) for one, gain in zip(found, gains))
        of_cost = max(relative(E.T @ (result.X(t) @ E), cost) for t, cost in zip(times, costs))
    return of_cost, of_gain, costs[-1]


@pytest.mark.parametrize("letters, extra, rtol, ranks", [
    ("ABC", {**WEIGHTS, **COUPLING, "Z0": RANDOM.standard_normal((N, 1))}, 1e-6, 3),
    ("A", {"E": MODEL["E"] + 0.1 * SHIFT}, 1e-4, 1), ("BC", {}, 1e-8, 1)])
def test_regulator(pdre, letters, extra, rtol, ranks):
    model, tables = MODEL | extra, {letter: TABLES[letter] for letter in letters}
    result = pdre.solve(*pdre.save(**model), *term_options(pdre, TERMS, tables), "-dre_rtol", rtol,
                        "-dre_final_time", T, "-dre_steps", 6, "-dre_all_times", "-lqr_x0", "ones",
                        ranks=ranks)
    of_cost, of_gain, cost = errors(result.path, model, TERMS, tables)
    assert max(of_cost, of_gain) < 3 * rtol
    assert result["lqr/achieved_cost"] == pytest.approx(cost.sum(), rel=5e-5)
    assert result.attrs["format_version"] == 3 and result.attrs["kind"] == "varying"


def test_filter_through_a_checkpoint_and_a_result(pdre):
    model = MODEL | WEIGHTS
    words = [*pdre.save(**model), *term_options(pdre, TERMS, TABLES), "-dre_form", "filter",
             "-dre_final_time", T, "-dre_steps", 6, "-dre_checkpoint", "state.h5", "-dre_resume"]
    pdre(*words, "-dre_wall_time", 1e-9, status=4)
    pdre(*words, "-dre_rtol", 1e-6)
    resumed = pdre.solve(*words, ranks=2)
    other = pdre.solve("-result", resumed.path, "-dre_times", "0.33,0.71", output="other.h5")
    for result in resumed, other:
        assert max(errors(result.path, model, TERMS, TABLES)[:2]) < 3e-6
    # New steps would hold only X to the tolerance, and a gain may be far smaller.
    with package.open(resumed.path) as first, package.open(other.path) as second:
        assert relative(second.gain(0.33), first.gain(0.33)) < 1e-13
    assert "its horizon is different" in pdre.refuses(*words, "-dre_final_time", 1)
    moved = TABLES | {"B": TABLES["B"] * [1, 1.001]}
    term_options(pdre, TERMS, moved)
    assert "B " in pdre.refuses(*words)


@pytest.mark.parametrize("structure, ranks", [("G", 2), ("boundary rows", 1)])
def test_descriptor_systems(pdre, structure, ranks):
    model, terms = {key: value.copy() for key, value in MODEL.items()}, TERMS
    if structure == "G":
        model["G"] = np.random.default_rng(2).standard_normal((N, 12))
        V = linalg.null_space(model["G"].T)
    else:
        free = ~np.isin(np.arange(N), (0, 21, N - 1))
        V = UNIT[:, free]
        model["E"][~free], model["B"][~free], model["A"][~free] = 0, 0, UNIT[~free]
        terms = TERMS | {letter: [V @ V.T @ term for term in TERMS[letter]] for letter in "AB"}
    result = pdre.solve(*pdre.save(**model), *term_options(pdre, terms, TABLES), "-dre_steps", 2,
                        "-dre_final_time", 0.8, "-dre_rtol", 1e-5, "-lqr_x0", "ones", ranks=ranks)

    def matrices(t):
        A, B, C = at_time(model, terms, TABLES, 0.8 - t)
        return V.T @ A @ V, V.T @ B, C @ V

    gains = varying([0.3, 0.8], matrices, [0.1, 0.4, 0.55], V.T @ model["E"] @ V)[1]
    with package.open(result.path) as stored:
        for tau, gain in zip((0.5, 0), gains):
            assert relative(stored.gain(tau) @ V, gain, np.linalg.norm(gains[1])) < 3e-5
    assert result["lqr/achieved_cost"] == pytest.approx(result["lqr/cost"], rel=1e-4)


@pytest.mark.parametrize("letter", "AB")
def test_constraints_that_vary_are_refused(pdre, letter):
    model = MODEL | {"E": np.diag(np.arange(N) != 5) * 1.0}
    words = term_options(pdre, TERMS, {letter: TABLES[letter]})
    assert "terms change the constraints" in pdre.refuses(*pdre.save(**model), *words)


def test_the_gain_just_after_a_jump_with_few_stored_times(pdre):
    model = {"A": 2 * MODEL["A"], "B": MODEL["B"], "C": MODEL["C"][:1]}
    terms, tables = {"A": TERMS["A"][:1]}, {"A": np.array([[0, 2], [0.4, 2], [0.4, -2], [1, -2]])}
    result = pdre.solve(*pdre.save(**model), *term_options(pdre, terms, tables), "-dre_steps", 1)
    assert errors(result.path, model, terms, tables, (0.603, 0.61, 0.63, 0.68))[1] < 3e-6


@pytest.fixture
def pure_reader(monkeypatch):
    """For a test that has the library's evaluation from -result."""
    monkeypatch.setattr("pdre._evaluation.COMPILED", False)


def test_a_faint_mode_that_grows_for_a_while(pdre, pure_reader):
    n = 60
    model = {"A": np.diag(-np.r_[0, np.geomspace(1, 30, n - 1)]), "B": np.ones((n, 1)),
             "C": np.r_[1e-10, np.ones(n - 1)][None]}
    terms = {"A": [np.diag(np.arange(n) == 0) * 1.0]}
    tables = {"A": np.array([[0, -60], [0.5, -60], [0.5, 60], [1, 60]])}
    result = pdre.solve(*pdre.save(**model), *term_options(pdre, terms, tables), "-dre_steps", 4,
                        "-dre_rtol", 1e-4)
    other = pdre.solve("-result", result.path, "-dre_times", "0.001,0.4", output="other.h5")
    later = pdre.solve("-result", result.path, "-dre_times", "0.001", output="later.h5")
    with package.open(result.path) as stored, package.open(later.path) as seldom:
        assert (stored.X(0.5) @ np.eye(n)[0])[0] > 10
        # At the stored time before, the mode is below the rounding level of X.
        assert relative(seldom.X(0.4) @ np.eye(n), other.X[2]) < 3e-4


def faint_mode(rate, weight):
    model = {"A": linalg.block_diag(MODEL["A"] / 2, [[-1, 0], [rate, -1]]),
             "B": np.r_[MODEL["B"], np.eye(2)], "C": np.r_[MODEL["C"][0], weight, weight][None]}
    term, table = linalg.block_diag(0 * UNIT, [[0, rate], [-rate, 0]]), np.array([[0, 0], [2, 1]])
    gain = varying([2], lambda t: at_time(model, {"A": [term]}, {"A": table}, 2 - t))[1][0]
    return model, term, table, gain


@pytest.mark.parametrize("rate, weight", [(20, 2e-5), (22, 1e-7), (26, 1e-8)])
def test_a_faint_mode_that_grows_only_between_the_extremes(pdre, rate, weight):
    model, term, table, gain = faint_mode(rate, weight)
    with package.solve(*model.values(), 2, A_terms=[term], A_coefficients=table, rtol=1e-3,
                       command=pdre.path) as result:
        assert relative(result.gain(0), gain) < 3e-3


@pytest.mark.parametrize("weight", [1e-9, 1.1e-9])
def test_a_faint_mode_that_starts_below_rounding_is_right_or_says_so(pdre, weight):
    model, term, table, gain = faint_mode(30, weight)
    run = pdre(*pdre.save(**model, A_terms=term, A_coefficients=table), "-dre_final_time", 2,
               "-dre_rtol", 1e-3, "-output", "faint.h5", status=None)
    assert run.status in (0, 3)
    if run.status == 0:
        with package.open(pdre.folder / "faint.h5") as result:
            assert relative(result.gain(0), gain) < 3e-3


def in_many_digits(times, matrices, corners, Z0):
    """X for matrices that are constant between the corners, from the flow of the Hamiltonian."""
    wide = np.vectorize(decimal.Decimal, otypes=[object])
    n, found = len(Z0), {}
    stops = np.unique(np.r_[0, times, corners])
    with decimal.localcontext() as context:
        context.prec = 150
        X = wide(Z0) @ wide(Z0).T
        for start, end in zip(stops, stops[1:]):
            A, B, C = map(wide, matrices((start + end) / 2))
            H = np.block([[-A, B @ B.T], [C.T @ C, A.T]])
            count = int(abs(np.linalg.eigvals(H.astype(float))).max() * (end - start) / 50) + 1
            H *= (decimal.Decimal(end) - decimal.Decimal(start)) / count / 2**60
            flow = wide(np.eye(2 * n)) + H + H @ H / 2 + H @ H @ H / 6 + H @ H @ H @ H / 24
            for _ in range(60):
                flow = flow @ flow
            for _ in range(count):
                system = (flow[:, :n] + flow[:, n:] @ X).T
                for i in range(n):
                    pivot = i + np.argmax(abs(system[i:, i]))
                    system[[i, pivot]] = system[[pivot, i]]
                    row = system[i] / system[i, i]
                    system -= np.outer(system[:, i], row)
                    system[i] = row
                X = system[:, n:]
            found[end] = X.astype(float)
    return [found[t] for t in times]


PENDULUM = {"B": np.array([[0], [8.0]]), "C": np.eye(2)}
GYROSCOPE = {"A": np.array([[0, 0, 0], [1, 0, 0], [0, -1.0, 0]]), "C": np.diag([0, 1, 1e-4])[1:],
             "Z0": np.diag([1e3, 10, 0.1])}


@pytest.mark.parametrize("model, ranks", [
    (PENDULUM | {"A": np.array([[0, 1], [2.0, 0]]), "Z0": 1e8 * np.eye(2)}, 3),
    (PENDULUM | {"A": np.array([[0, 1], [60.0, 0]]), "Z0": np.eye(2)}, 1),
    (GYROSCOPE | {"B": np.array([[1e5], [0], [0]])}, 1)])
def test_inputs_that_return_cut_x_by_many_decades(pdre, pure_reader, model, ranks):
    terms, table = {"B": [-model["B"]]}, np.array([[0, 0], [2, 0], [2, 1], [6, 1], [6, 0], [8, 0]])
    times = [2.0**-20, 0.03125, 5.5, 6 + 2.0**-20, 6.03125, 6.5, 8]

    def matrices(t):
        return at_time(model, terms, {"B": table}, 8 - t)

    result = pdre.solve(*pdre.save(**model), *term_options(pdre, terms, {"B": table}),
                        "-dre_final_time", 8, "-dre_steps", 4, ranks=ranks)
    other = pdre.solve("-result", result.path, "-dre_times", ",".join(map(str, times)),
                       output="other.h5")
    wanted = in_many_digits(times, matrices, [2, 6], model["Z0"])
    for path in result.path, other.path:
        with package.open(path) as stored:
            for t, X in zip(times, wanted):
                assert relative(stored.X(t) @ np.eye(len(X)), X) < 3e-6
                assert stored.cost(np.ones(len(X)), 8 - t) == pytest.approx(X.sum(), rel=3e-6)
                if t in (0.03125, 6.03125, 6.5, 8):
                    assert relative(stored.gain(8 - t), matrices(t)[1].T @ X) < 3e-6


def test_a_checkpoint_keeps_a_large_x_apart(pdre):
    model = PENDULUM | {"A": np.array([[0, 1], [16.0, 0]]), "Z0": 1e4 * np.eye(2)}
    terms, tables = {"B": [-model["B"]]}, {"B": np.array([[0, 0], [1, 0], [1, 1], [5, 1]])}
    words = [*pdre.save(**model), *term_options(pdre, terms, tables), "-dre_final_time", 5,
             "-dre_steps", 5, "-dre_checkpoint", "state.h5", "-dre_resume", "-output", "result.h5"]
    for _ in range(10):
        pdre(*words, "-dre_wall_time", 1e-9, status=4)
        if b"integration_excess" in (pdre.folder / "state.h5").read_bytes():
            break
    else:
        pytest.fail("no checkpoint was written within the series")
    pdre(*words)
    X = in_many_digits([4.25], lambda t: at_time(model, terms, tables, 5 - t), [4], model["Z0"])[0]
    with package.open(pdre.folder / "result.h5") as result:
        assert relative(result.gain(0.75), model["B"].T @ X) < 3e-6


def swing(weight, switches, n):
    """Diffusion, and an oscillator whose stiffness is switched at twice its frequency."""
    rate, times = np.pi / 2 * switches / 4, np.linspace(0, 4, switches + 1)
    diffusion = 10 * (np.eye(n, k=1) - 2 * np.eye(n) + np.eye(n, k=-1))
    b, c = np.random.default_rng(3).standard_normal((2, n))
    model = {"A": linalg.block_diag(diffusion, [[-0.2, rate], [-rate, -0.2]]),
             "B": np.r_[b, 0, 1][:, None], "C": np.r_[c, weight, 0][None]}
    terms = {"A": [linalg.block_diag(0 * diffusion, [[0, 0], [-0.8 * rate, 0]])]}
    table = np.c_[np.repeat(times, 2)[1:-1], np.repeat((-1.0) ** np.arange(switches), 2)]
    return model, terms, {"A": table}


def test_parametric_resonance_of_a_faint_mode(pdre):
    model, terms, tables = swing(1e-6, 44, 30)
    result = pdre.solve(*pdre.save(**model), *term_options(pdre, terms, tables), "-dre_rtol", 1e-3,
                        "-dre_final_time", 4, "-dre_steps", 4, ranks=2)
    of_cost, of_gain, cost = errors(result.path, model, terms, tables)
    assert max(of_cost, of_gain) < 3e-3 and cost[-2, -2] > 0.1


def test_parametric_resonance_from_the_level_of_rounding_says_so(pdre):
    model, terms, tables = swing(1e-14, 110, 50)
    run = pdre(*pdre.save(**model), *term_options(pdre, terms, tables), "-dre_final_time", 4,
               status=3)
    assert "hardly see grows" in run.messages[0]


def test_a_penalty_beside_terms_takes_no_more_steps(pdre):
    n = 80
    x, shift = np.linspace(0, 1, n)[:, None], np.eye(n, k=1)
    A = 0.1 * n**2 * (shift - 2 * np.eye(n) + shift.T)
    model = {"A": A + n / 2 * (shift - shift.T), "B": x * (1 - x), "C": (x > 0.6).T / 8}
    tables, results = {"A": np.array([[0, 0], [1, 1]])}, []
    for rows, penalty in (np.s_[1:-1], 0), (np.s_[:], 1e30):
        held = model["A"] - penalty * np.diag(np.isin(np.arange(n), (0, n - 1)))
        words = pdre.save(A=held[rows, rows], B=model["B"][rows], C=model["C"][:, rows])
        results.append(pdre.solve(*words, *term_options(pdre, {"A": [A[rows, rows]]}, tables),
                                  "-dre_steps", 4, "-dre_rtol", 1e-4, output=f"{penalty}.h5"))
    free, penalised = results
    assert len(penalised["gain/table/ends"]) < 2 * len(free["gain/table/ends"])
    assert relative(penalised.X[-1][1:-1, 1:-1], free.X[-1]) < 3e-4


@pytest.mark.parametrize("rtol", [1e-3, 1e-6])
def test_the_errors_of_steps_add_up_in_a_lasting_oscillation(pdre, rtol):
    m = 12
    K, zero = 1e4 * (2 * UNIT - SHIFT - SHIFT.T)[:m, :m], np.zeros((m, 1))
    b, other, c = np.random.default_rng(0).standard_normal((3, m, 1))
    model = {"A": np.block([[0 * K, np.eye(m)], [-K, -1e-4 * K]]), "B": np.r_[zero, b],
             "C": np.r_[c, zero].T}
    tables = {"B": np.array([[0, 0], [1, 1]])}
    result = pdre.solve(*pdre.save(M=np.eye(m), K=K, damping=1e-4 * K, B=b, C=c.T),
                        *term_options(pdre, {"B": [other]}, tables), "-dre_rtol", rtol)
    assert max(errors(result.path, model, {"B": [np.r_[zero, other]]}, tables)[:2]) < 3 * rtol


@pytest.mark.filterwarnings("error")
def test_x_far_from_a_stored_time_in_a_lasting_oscillation(pdre):
    model = {"A": linalg.block_diag([[0, 90], [-90, 0]], [[0, 7], [-7, 0]]), "B": np.ones((4, 1)),
             "C": np.ones((1, 4)), "Z0": np.ones((4, 1))}
    terms = {"A": [linalg.block_diag([[0, 60], [-60, 0]], np.eye(2))]}
    tables = {"A": np.array([[0, -1], [1, 1]])}
    result = pdre.solve(*pdre.save(**model), *term_options(pdre, terms, tables), "-dre_steps", 1,
                        "-dre_final_time", 1)
    other = pdre.solve("-result", result.path, "-dre_times", "0.95", output="other.h5")
    for one in result, other:
        assert max(errors(one.path, model, terms, tables, (0.95,))[:2]) < 1e-6


def test_steps_stay_long_when_a_stiff_solution_is_nearly_at_rest(pdre):
    n = 120
    distances = np.linspace(0, 1, n)[:, None] - [0.3, 0.35, 0.75, 0.2, 0.6]
    bumps = 10 * np.exp(-400 * distances**2)
    A = 0.1 * n**2 * (np.eye(n, k=1) - 2 * np.eye(n) + np.eye(n, k=-1))
    B, C = bumps[:, :2], bumps[:, 2:].T / n
    words = term_options(pdre, {"B": [B[::-1]]}, {"B": np.array([[0, 0], [50, 1]])})
    result = pdre.solve(*pdre.save(A=A, B=B, C=C), *words, "-R", 1e3, "-dre_final_time", 10,
                        "-lqr_x0", "ones")
    assert len(result["gain/table/ends"]) < 150
    assert result["lqr/achieved_cost"] == pytest.approx(result["lqr/cost"], rel=5e-5)


def test_constants_are_summed(pdre, reference):
    words = term_options(pdre, TERMS, {"A": np.array([[0.5, -1]]), "C": np.array([[0, 2], [1, 2]])})
    result = pdre.solve(*pdre.save(**MODEL), *words, "-B_terms", "model.mat:B",
                        "-B_coefficients", -3, "-dre_steps", 4)
    A = MODEL["A"] + 0.5 * TERMS["A"][0] - TERMS["A"][1]
    wanted = reference(result.t, A, -2 * MODEL["B"], MODEL["C"] + 2 * TERMS["C"][0], MODEL["E"])
    assert result.error(wanted) < 3e-6 and result.attrs["format_version"] == 1


def test_the_turning_wind(pdre):
    grid = 7
    result = pdre.solve("-model", "wind", "-model_grid", grid, "-dre_steps", 4, "-lqr_x0", "ones")
    shift, unit = np.eye(grid, k=-1), np.eye(grid)
    second = 0.05 * (grid + 1) ** 2 * (shift - 2 * unit + shift.T)
    first = (grid + 1) / 2 * (shift.T - shift)
    V = np.linalg.pinv(result["gain/EtV"] @ result["reduced/compression"].T)
    B, C = np.linalg.pinv(V) @ result["reduced/B"], result["reduced/C"] @ np.linalg.pinv(V).T

    def matrices(t):
        x, y = np.cos(2 * np.pi * (1 - t)), np.sin(2 * np.pi * (1 - t))
        return np.kron(unit, second - x * first) + np.kron(second - y * first, unit), B, C

    assert result.error(varying(result.t, matrices)[0]) < 3e-6
    assert result["lqr/achieved_cost"] == pytest.approx(result["lqr/cost"], rel=5e-5)


@pytest.mark.parametrize("table, more, message", [
    ([[0, 1], [0.6, 1], [0.5, 2], [1, 0]], "", "0.5 in row 3, after 0.6"),
    ([[0, 1], [0.9, 2]], "", "0.9 in row 2, its last, but must cover the horizon up to 1"),
    ([[0.1, 1], [1, 2]], "", "0.1 in row 1, but must cover the horizon from 0"),
    ([[0, 1, 2], [1, 2, 3], [2, 2, 3]], "", "must have 2 columns"),
    ([[0, 1], [1, 2]], "-B_coefficients 1,2", "2 numbers for 1 terms"),
    ([[0, 1], [1, 2]], "-B_terms model.mat:A", "must be 40x2"),
    ([[0, 1], [1, 2]], "-A_terms model.mat:A", "A_coefficients is missing"),
    ([[0, 1], [1, 2]], "-dre_final_time inf", "must be constants on an infinite horizon"),
    ([[0, 1], [1, 2]], "-dre_discrete -dre_final_time 3", "must cover the horizon up to 2"),
    ([[0, 1], [1, 2]], "-dre_type splitting", "needs -dre_type projection"),
    ([[0, 1], [1, 2]], "-B_terms model.mat:B,terms.mat:B0 -output terms.mat", "file of -B_terms")])
def test_refusals(pdre, table, more, message):
    words = term_options(pdre, TERMS, {"B": np.array(table, float)})
    assert message in pdre.refuses(*pdre.save(**MODEL), *words, *more.split())


def test_an_iterate_that_ends_at_zero(pdre):
    table = np.array([[0, 0.0], [1, 1]])
    model = {name: np.zeros((1, 1)) for name in "ABC"} | {"Z0": np.ones((1, 1))}
    words = term_options(pdre, {"A": [-np.ones((1, 1))]}, {"A": table})
    with package.open(pdre.solve(*pdre.save(**model), *words).path) as result:
        assert result.X() @ np.ones(1) == pytest.approx(np.exp(-1), rel=3e-6)


def test_an_input_that_falls_by_nine_decades():
    result = package.solve(-1, 1, 1, 1000, B_terms=[1], B_coefficients=lambda t: t**3)
    # The feedback soon forgets all but the last of the horizon.
    wanted, _ = varying([10], lambda t: (-np.eye(1), np.eye(1) * (1 + (10 - t)**3), np.eye(1)))
    assert result.X() @ np.ones(1) == pytest.approx(wanted[0][0], rel=3e-6)


def test_x_of_a_structure_is_right_at_stored_times_within_the_steps(pdre):
    """Each row of the table stirs the fast modes, which have little of the energy but much of X."""
    m, rows, horizon = 3, 41, 0.25
    rates = np.geomspace(8, 1000, m)[:, None]
    K, zero = np.diag(rates[:, 0] ** 2), np.zeros((m, 1))
    b, *outputs = np.random.default_rng(0).standard_normal((3, m, 1))
    c, other = outputs / np.sqrt(rates)
    model = {"A": np.block([[0 * K, np.eye(m)], [-K, -1e-3 * K]]), "B": np.r_[zero, b],
             "C": np.r_[c, zero].T}
    tables = {"C": np.c_[np.linspace(0, horizon, rows), np.arange(rows) % 2]}
    result = pdre.solve(*pdre.save(M=np.eye(m), K=K, damping=1e-3 * K, B=b, C=c.T),
                        *term_options(pdre, {"C": [other.T]}, tables), "-dre_rtol", 1e-4,
                        "-dre_final_time", horizon, "-dre_steps", 160)
    # The basis is the whole space, and the steps get a third of the tolerance.
    assert max(errors(result.path, model, {"C": [np.r_[other, zero].T]}, tables)[:2]) < 1e-4 / 3
