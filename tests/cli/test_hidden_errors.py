"""Errors that two bases have in common, or that lie between the stored times."""
import numpy as np
import pytest
from scaled_models import PADDING, RTOL, band, padded, uniform
from scipy import linalg, sparse

import pdre as package


def flow(times, A, B, C, Z0=None, running=0, terminal=0):
    """X and the gain at ascending times, by short steps with the Hamiltonian's exponential."""
    n = len(A)
    hamiltonian = np.block([[-A, B @ B.T], [C.T @ C + running * np.eye(n), A.T]])
    rate = abs(np.linalg.eigvals(hamiltonian).real).max()
    X = terminal * np.eye(n) + (0 if Z0 is None else Z0 @ Z0.T)
    for duration in np.diff(times, prepend=0):
        count = int(duration * rate / 4) + 1
        step = linalg.expm(hamiltonian * duration / count)
        for _ in range(count):
            pair = step[:, :n] + step[:, n:] @ X
            X = np.linalg.solve(pair[:n].T, pair[n:].T)
            X = (X + X.T) / 2
        yield X, B.T @ X


def worst_error(pdre, model, final_time, times, *options, status=0, ranks=1, **weights):
    """That of X and of the gain, relative to their own sizes. Other states make the model too large
    for its own coordinates."""
    large, states = (model, np.arange(len(model["A"]))) if weights else padded(model)
    names = {"running": "-state_weight", "terminal": "-terminal_weight"}
    run = pdre.solve(*pdre.save(**large), "-dre_final_time", final_time, *options,
                     *(word for name in weights for word in (names[name], weights[name])),
                     status=status, ranks=ranks).run
    assert run.status in (0, 3)
    if run.status == 3:
        return None
    errors, units = [], np.eye(len(large["B"]))[:, states]
    with package.open(pdre.folder / "result.h5") as result:
        for t, (X, K) in zip(times, flow(times, **model, **weights)):
            errors.append(linalg.norm(result.gain(final_time - t) @ units - K) / linalg.norm(K))
            if not weights:
                errors.append(linalg.norm(result.X(t) @ units - units @ X) / linalg.norm(X))
    return max(errors)


def bump(n, centre, sharpness):
    return np.exp(-sharpness * (np.linspace(0, 1, n) - centre)**2)[:, None]


def behind_heat(block, weight, n=40):
    """C sees the first state of the block with this weight, and B drives the last."""
    units = np.eye(len(block))
    return dict(A=linalg.block_diag(band(n, 1, -2, 1) * n**2 / 10, block),
                B=np.r_[bump(n, 0.3, 50), units[:, -1:]],
                C=np.r_[bump(n, 0.6, 50) / 6, weight * units[:, :1]].T)


def oscillators(frequencies, growth):
    return linalg.block_diag(*([[growth, w], [-w, growth]] for w in frequencies))


EARLY = np.geomspace(1e-5, 3, 12)
ROD = dict(A=band(80, 120, -200, 80), B=10 * np.eye(80)[:, 26:27], C=bump(80, 0.35, 3000).T)


@pytest.mark.parametrize("model, final_time, weights", [
    (ROD, 1000, {}), (ROD, 1000, dict(running=1)), (ROD, 1000, dict(terminal=1)),
    ({**ROD, "Z0": uniform(1, 80, 2) - 0.5}, 1000, {}),
    ({**ROD, "A": band(80, 100, -197, 100), "B": 1e-3 * uniform(1, 80, 1)}, 1000, {})],
    ids=["from zero", "running weight", "terminal weight", "rough X0", "unstable"])
def test_the_tolerance_holds_before_the_first_stored_time(pdre, model, final_time, weights):
    assert worst_error(pdre, model, final_time, EARLY, **weights) <= RTOL


def test_it_holds_while_a_fast_actuator_settles(pdre):
    """Its rates lie beyond a gap, as those of a penalty do."""
    model = behind_heat(np.array([[-2e4, 1e4], [0, -5e4]]), 3, n=10)
    model["A"][:10, :10] /= 100
    model["Z0"] = uniform(1, 12, 1)
    assert worst_error(pdre, model, 100, np.geomspace(1e-5, 1e-2, 7)) <= RTOL


def test_it_holds_in_the_first_moments_of_a_very_long_horizon(pdre):
    """The times are those that T - t keeps exactly."""
    model, times = {**ROD, "Z0": uniform(1, 80, 2) - 0.5}, 2.0**np.arange(-14, 2, 2)
    assert worst_error(pdre, model, 2.0**33, times) <= RTOL


@pytest.mark.parametrize("weights, ranks", [({}, 1), ({}, 3), (dict(terminal=1), 1)])
def test_it_holds_for_a_pulse_that_is_back_at_each_stored_time(pdre, weights, ranks):
    n, turn = 100, np.roll(np.eye(100), 1, axis=1)
    model = dict(A=(turn.T - turn) * n / 2 + 0.3 * (turn + turn.T - 2 * np.eye(n)),
                 B=bump(n, 0.7, 20), C=np.zeros((1, n)), Z0=bump(n, 0.3, 300))
    times = np.sort(20 * uniform(1, 10))
    assert worst_error(pdre, model, 20, times, "-dre_steps", 20, ranks=ranks, **weights) <= RTOL


@pytest.mark.parametrize("stages, coupling, frequency, weight, status, ranks", [
    (3, 100, 2000, 1e-6, 0, 1), (2, 1e5, 1000, 1e-6, 0, 3), (8, 20, 2000, 1e-9, None, 1)])
def test_faint_stable_modes_that_drive_each_other_are_found_or_admitted(
        pdre, stages, coupling, frequency, weight, status, ranks):
    chain = oscillators([frequency] * stages, -1) + coupling * np.eye(2 * stages, k=2)
    model = behind_heat(chain, weight)
    error = worst_error(pdre, model, 5, [1, 2.3, 5], status=status, ranks=ranks)
    assert error is None or error <= RTOL


def among_waves():
    """The search takes over 300 columns."""
    waves = oscillators(np.linspace(10, 900, 160), -0.01)
    return behind_heat(linalg.block_diag(waves, oscillators([300], 4)), 0, n=10)


def test_a_growing_mode_is_found_among_many_waves(pdre):
    model = among_waves()
    model["C"][0, -1] = 1e-8
    model["C"][0, 10:-2] = 1e-12
    assert worst_error(pdre, model, 5, [5]) <= RTOL


def test_a_search_that_cannot_finish_ends_with_status_3(pdre):
    model = among_waves()
    model["C"][0, 10:] = 1e-12
    run = pdre(*pdre.save(**model), "-dre_final_time", 5, "-dre_max_columns", 100, status=3)
    assert "search for unstable modes did not finish" in run.messages[0]


@pytest.mark.parametrize("form, lumped, ranks", [("control", False, 1), ("filter", True, 3)])
@pytest.mark.parametrize("damping, status", [(0.1, 0), (-2, 3)], ids=["damped", "driven"])
def test_a_structure_in_first_order_form_needs_no_search(
        pdre, form, lumped, ranks, damping, status):
    """Its states are in a random order, and it has far more modes than the search may take. The
    last two are the lag of an actuator and the integral of the output."""
    n, order = 300, np.random.RandomState(0).permutation(602)
    M, K, zero = band(n, 1, 4, 1) / 6, band(n, -1, 2, -1) * n**2, np.zeros((n, n))
    if lumped:
        M, K = np.eye(n), K / (1 + 0.3 * bump(n, 0.4, 5))
    shape = np.sin(np.pi * np.arange(1, n + 1) / (n + 1))[:, None]
    A = linalg.block_diag(np.block([[zero, np.eye(n)], [-K, -damping * M]]), -20, 0)
    A[n:2 * n, -2:-1], A[-1:, :n] = shape, shape.T
    E, units = linalg.block_diag(np.eye(n), M, 1, 1), np.eye(2 * n + 2)
    mixed = dict(A=A[order][:, order], E=E[order][:, order], B=units[order, -2:-1],
                 C=units[-1:, order])
    run = pdre(*pdre.save(**mixed), "-dre_final_time", 2, "-dre_form", form, "-dre_max_columns",
               150, ranks=ranks, status=status)
    assert ("search for unstable modes" in run.stdout) == (status == 3)


def delayed(steps, growth, coupling=1, strength=1):
    A = np.eye(steps + 1, k=1)
    A[0, :2] = growth, coupling
    return dict(A=A, B=strength * np.eye(steps + 1)[:, -1:], C=np.eye(1, steps + 1))


def beside_other_steps(model):
    return dict(A=sparse.block_diag([model["A"], sparse.diags(np.linspace(0.1, 0.5, PADDING))]),
                B=np.pad(model["B"], ((0, PADDING), (0, 0))),
                C=np.pad(model["C"], ((0, 0), (0, PADDING))))


def gain_after(count, A, B, C):
    """The recursion in extended precision."""
    A, B, C = sparse.csr_matrix(A.astype(np.longdouble)), *(m.astype(np.longdouble) for m in (B, C))
    X = np.zeros(A.shape, np.longdouble)
    for _ in range(count):
        pull = B.T @ X @ A
        K = pull / (1 + B.T @ X @ B)
        X = A.T @ (X @ A) - pull.T @ K + C.T @ C
        X = (X + X.T) / 2
    return K.astype(float)


@pytest.mark.parametrize("model, count, status", [
    (delayed(60, 1.16), 200, 0), (delayed(90, 1.1, 1e-2, 1e2), np.inf, 0),
    (delayed(100, 1.6), 400, None)], ids=["finite", "infinite", "beyond rounding"])
def test_an_input_that_acts_late_is_waited_for(pdre, model, count, status):
    n = len(model["A"])
    large = beside_other_steps(model)
    run = pdre.solve(*pdre.save(**large), "-dre_discrete", "-dre_final_time", count,
                     status=status).run
    assert run.status in (0, 3)
    if run.status == 0:
        wanted = gain_after(int(min(count, 600)), **model)
        with package.open(pdre.folder / "result.h5") as result:
            assert linalg.norm(result.gain(0)[:, :n] - wanted) <= RTOL * linalg.norm(wanted)


def test_steps_between_the_stored_ones_keep_their_digits_behind_a_delay_that_amplifies(pdre):
    late, units = delayed(150, 0), np.r_[1.09**np.arange(150, -1, -1.0), np.ones(12)]
    late["A"][-1, -1] = 0.99
    plain = dict(A=linalg.block_diag(late["A"], np.diag(np.linspace(0.1, 0.9, 12))),
                 B=np.r_[late["B"], uniform(1, 12, 1)], C=np.c_[late["C"], uniform(2, 1, 12)])
    model = dict(A=plain["A"] * units[:, None] / units, B=plain["B"], C=plain["C"] / units)
    large = beside_other_steps(model)
    path = pdre.solve(*pdre.save(**large), "-dre_discrete", "-dre_final_time", 1000).path
    pdre("-result", path, "-dre_times", 544, "-output", "again.h5")
    wanted = gain_after(544, **plain) / units
    for name in path, pdre.folder / "again.h5":
        with package.open(name) as result:
            assert linalg.norm(result.gain(456)[:, :163] - wanted) <= RTOL * linalg.norm(wanted)


def test_a_chain_of_integrators_beside_diffusion_is_confirmed_by_a_short_search(pdre):
    """Rounding scatters their eigenvalue, so no two searches find quite the same modes."""
    side, line = 32, sparse.diags([0.2, 0.1, 0.2], [-1, 0, 1], (32, 32))
    chain = linalg.expm(0.005 * np.eye(4, k=1))
    chain[0, 1] = 1
    A = sparse.block_diag([chain, sparse.kronsum(line, line)]).toarray()
    B = linalg.block_diag(0.005**np.arange(4, 0, -1)[:, None], bump(side**2, 0.3, 500))
    C = linalg.block_diag(np.eye(1, 4), bump(side**2, 0.35, 500).T / 8)
    R = np.diag([1e-6, 1])
    result = pdre.solve(*pdre.save(A=A, B=B, C=C, R=R), "-dre_discrete", "-dre_final_time", "inf",
                        "-dre_max_columns", 400)
    wanted = linalg.solve_discrete_are(chain, B[:4, :1], C[:1, :4].T @ C[:1, :4], R[:1, :1])
    found = result.V[:4] @ result.Y[0] @ result.V[:4].T
    assert linalg.norm(found - wanted) <= RTOL * linalg.norm(wanted)


def test_a_membrane_behind_an_actuator_is_solved_in_first_order_form(pdre):
    """These poles come to find the same there. The input acts in its lowest mode, as the gain on
    that mode and the actuator shows."""
    side = 32
    line = sparse.csr_matrix(band(side, -1, 2, -1) * (side + 1)**2)
    K, unit = sparse.kronsum(1.3 * line, line), sparse.identity(side**2)
    wave = np.sin(np.pi * np.arange(1, side + 1) / (side + 1))[:, None]
    mode = np.kron(wave, wave) / linalg.norm(wave)**2
    A = sparse.bmat([[None, unit, None], [-K, -0.1 * unit - 1e-4 * K, mode], [None, None, [[-20]]]])
    sensor = np.kron(bump(side, 0.71, 47), bump(side, 0.55, 47))
    model = dict(A=A, B=200 * np.eye(A.shape[0], 1, 1 - A.shape[0]),
                 C=np.pad(sensor.T / sensor.sum(), ((0, 0), (0, side**2 + 1))))
    path = pdre.solve(*pdre.save(**model), "-dre_final_time", 2, "-dre_poles", "3,100").path
    reached = linalg.block_diag(mode, mode, 1)
    [(_, wanted)] = flow([2], reached.T @ A @ reached, reached.T @ model["B"], model["C"] @ reached)
    with package.open(path) as result:
        gain = result.gain(0)
    assert linalg.norm(gain @ reached - wanted) <= RTOL * linalg.norm(gain)


def test_what_is_left_of_a_huge_initial_value_is_kept(pdre):
    rates = -np.logspace(-1, 3, 200)
    huge, small, seen = np.random.default_rng(0).random((3, 200))
    Z0, sums = np.c_[1e10 * huge * (np.arange(200) >= 150), small], rates[:, None] + rates
    model = dict(A=np.diag(rates), B=np.zeros((200, 1)), C=3 * seen[None], Z0=Z0)
    with package.open(pdre.solve(*pdre.save(**model), "-dre_final_time", 2).path) as result:
        for t in 0.2, 0.377, 2:
            left = np.exp(rates * t)[:, None] * Z0
            wanted = left @ left.T + 9 * np.outer(seen, seen) * np.expm1(sums * t) / sums
            assert linalg.norm(result.X(t) @ np.eye(200) - wanted) < RTOL * linalg.norm(wanted)
