"""LQG controllers of low order, against dense Riccati solutions and the eigenvalues of the loop."""
import re

import numpy as np
import pytest
import test_descriptor
import test_second_order
from dense_regulator import ordinary
from scipy import io, linalg, sparse


def rod(n=60, shift=0.0, drift=0.0):
    """Finite elements, with two heaters and three sensors."""
    h, x = 1 / (n + 1), np.arange(1, n + 1) / (n + 1)
    E = h / 6 * sparse.diags([1, 4, 1], [-1, 0, 1], (n, n))
    A = sparse.diags([1 / h + drift, -2 / h, 1 / h - drift], [-1, 0, 1], (n, n)) + shift * E

    def bumps(*centres):
        return 40 * h * np.exp(-((x[:, None] - np.array(centres)) / 0.06) ** 2)

    return {"A": A, "E": E, "B": bumps(0.2, 0.55), "C": bumps(0.35, 0.7, 0.9).T}


def explicit(A, E, B, C, D=None):
    A, E = (m.toarray() if sparse.issparse(m) else m for m in (A, E))
    D = np.zeros((len(C), B.shape[1])) if D is None else D
    return linalg.solve(E, A), linalg.solve(E, B), C, D


def dense_lqg(plant, order, Q=None, R=None, N=None, W=None, V=None, through=None):
    """The characteristic values and (a, b, c). The outputs see the process noise `through`."""
    A, B, C, D = plant
    Q, V = (np.eye(len(C)) if m is None else m for m in (Q, V))
    R, W = (np.eye(B.shape[1]) if m is None else m for m in (R, W))
    N, through = (0 * D if m is None else m for m in (N, through))
    R, cross = R + D.T @ Q @ D + D.T @ N + N.T @ D, C.T @ (Q @ D + N)
    X = linalg.solve_continuous_are(A, B, C.T @ Q @ C, R, s=cross)
    K = linalg.solve(R, B.T @ X + cross.T)
    V, cross = V + through @ W @ through.T, B @ W @ through.T
    P = linalg.solve_continuous_are(A.T, C.T, B @ W @ B.T, V, s=cross)
    L = linalg.solve(V, C @ P + cross.T).T
    S, Z = (vectors * np.sqrt(values.clip(0)) for values, vectors in map(linalg.eigh, (X, P)))
    u, values, vt = linalg.svd(S.T @ Z)
    left, right = (m[:, :order] / np.sqrt(values[:order]) for m in (S @ u, Z @ vt.T))
    return values, (left.T @ (A - B @ K - L @ (C - D @ K)) @ right, left.T @ L, -K @ right)


def growth_rate(plant, controller):
    (A, B, C, D), (a, b, c) = plant, controller
    return linalg.eigvals(np.block([[A, B @ c], [b @ C, a + b @ D @ c]])).real.max()


def design(pdre, *arguments, **start):
    run = pdre(*arguments, "-lqg_output", "lqg.mat", **start)
    found = io.loadmat(pdre.folder / "lqg.mat")
    assert found["d"].shape == (len(found["c"]), found["b"].shape[1]) and not found["d"].any()
    return found["characteristic_values"].ravel(), tuple(found[name] for name in "abc"), run


def assert_agrees(plant, values, controller, **weights):
    order = len(controller[0])
    wanted_values, wanted = dense_lqg(plant, order, **weights)
    assert values[:order] == pytest.approx(wanted_values[:order], rel=1e-3)
    for s in 0.1j, 1j, 10j, 100j:
        got, want = (c @ linalg.solve(s * np.eye(order) - a, b) for a, b, c in (controller, wanted))
        assert linalg.norm(got - want) < 1e-4 * linalg.norm(want)
    assert growth_rate(plant, controller) < 0


@pytest.mark.parametrize("shift, drift, order, ranks",
                         [(0, 0, 4, 1), (50, 2, 6, 3), (50, 0, 12, 1)])
def test_controller_and_characteristic_values(pdre, shift, drift, order, ranks):
    system = rod(shift=shift, drift=drift)
    values, controller, run = design(pdre, *pdre.save(**system), "-lqg_order", order, ranks=ranks)
    assert len(controller[0]) == order and "stable with the full plant" in run.stdout
    assert_agrees(explicit(**system), values, controller)


def test_weights_noises_and_feedthrough(pdre):
    random = np.random.default_rng(2)
    system = rod(shift=20) | {"D": 0.3 * random.standard_normal((3, 2))}
    system["E"] = system["E"] + 1e-3 * sparse.eye(60, k=1)
    weights = {"Q": np.diag([1, 5, 2.0]), "R": np.array([[2, 0.5], [0.5, 1]]),
               "N": 0.2 * random.standard_normal((3, 2))}
    W = np.array([[3, 1], [1, 2.0]])
    io.savemat(pdre.folder / "noise.mat", {"W": W})
    values, controller, _ = design(
        pdre, *pdre.save(**system, **weights), "-lqg_order", 5, "-lqg_process_noise", "noise.mat:W",
        "-lqg_measurement_noise", "0.1,0.2,0.5", ranks=3)
    V = np.diag([0.1, 0.2, 0.5])
    assert_agrees(explicit(**system), values, controller, **weights, W=W, V=V)


def test_a_tolerance_gives_the_least_order(pdre):
    system = rod(shift=20)
    values, controller, _ = design(pdre, *pdre.save(**system), "-lqg_tol", 1e-4)
    wanted = dense_lqg(explicit(**system), 1)[0]
    tails = 2 * np.cumsum((wanted / np.hypot(1, wanted))[::-1])[::-1]
    assert len(controller[0]) == np.argmax(tails <= 1e-4)
    found = io.loadmat(pdre.folder / "lqg.mat")
    assert found["truncation_error"].item() == pytest.approx(tails[len(controller[0])], rel=1e-2)
    assert 0 < found["error_estimate"].item() <= 1e-6 and found["notes"].size == 0
    assert_agrees(explicit(**system), values, controller)


def test_too_low_an_order_names_one_that_stabilises(pdre):
    system = rod(n=80, shift=100)
    plant, model = explicit(**system), pdre.save(**system)
    (pdre.folder / "lqg.mat").write_text("kept")
    run = pdre(*model, "-lqg_order", 1, "-lqg_output", "lqg.mat", status=1, ranks=3)
    assert (pdre.folder / "lqg.mat").read_text() == "kept"
    rate, order = re.search(r"real part (\S+)\. Order (\d+) does", run.messages[0]).groups()
    assert float(rate) == pytest.approx(growth_rate(plant, dense_lqg(plant, 1)[1]), rel=1e-2)
    assert growth_rate(plant, dense_lqg(plant, int(order) - 1)[1]) > 0
    _, controller, run = design(pdre, *model, "-lqg_tol", 100)
    assert len(controller[0]) == int(order) and "does not stabilise" in run.stdout
    assert growth_rate(plant, controller) < 0


def test_spillover_into_a_mode_that_was_left_out(pdre):
    """The plant is stable, and so is the loop with the truncated plant."""
    A = linalg.block_diag([[0, 1], [-1, -0.1]], [[0, 3], [-3, -0.002]], -np.diag(np.arange(5, 105)))
    B, C = (np.r_[0, 3, 0, weight, np.full(100, 0.01)] for weight in (0.2, -0.2))
    plant = explicit(A, np.eye(104), B[:, None], C[None])
    run = pdre(*pdre.save(A=A, B=B[:, None], C=C[None]), "-lqg_order", 2, status=1)
    rate = float(re.search(r"does not stabilise.*real part (\S+)\. ", run.messages[0])[1])
    assert rate == pytest.approx(growth_rate(plant, dense_lqg(plant, 2)[1]), rel=1e-2)


def test_a_large_unstable_plant(pdre):
    """Its eigenvectors are sines, so the first sixty make the reference."""
    n, shift = 2000, 50
    system = rod(n, shift)
    values, controller, _ = design(pdre, *pdre.save(**system), "-lqg_order", 5)
    modes = np.sin(np.pi * np.outer(np.arange(1, n + 1), np.arange(1, 61)) / (n + 1))
    A, E = (modes.T @ (system[name] @ modes) for name in "AE")
    assert_agrees(explicit(A, E, modes.T @ system["B"], system["C"] @ modes), values, controller)


@pytest.mark.parametrize("kind, ranks", [("index 1", 3), ("index 2", 1)])
def test_descriptor_systems(pdre, kind, ranks):
    system = test_descriptor.model(kind)
    values, controller, _ = design(pdre, *pdre.save(**system), "-lqg_order", 12, ranks=ranks)
    plant = ordinary(**system)[0]
    assert_agrees(plant, values, controller, through=plant[3])


@pytest.mark.parametrize("kind", ["fixed", "buckled"])
def test_second_order_models(pdre, kind):
    system = test_second_order.model(kind)
    values, controller, _ = design(pdre, *pdre.save(**system), "-lqg_tol", 0.1)
    assert_agrees(explicit(**test_second_order.first_order(**system)), values, controller)


def test_penalised_boundary_rows(pdre):
    """The reference leaves them out."""
    system = rod(shift=20)
    penalised = system | {"A": system["A"] - sparse.diags(1e30 * (np.arange(60) % 59 == 0))}
    values, controller, _ = design(pdre, *pdre.save(**penalised), "-lqg_order", 4)
    A, E = (system[name].toarray()[1:-1, 1:-1] for name in "AE")
    assert_agrees(explicit(A, E, system["B"][1:-1], system["C"][:, 1:-1]), values, controller)


def test_a_structure_with_more_modes_than_the_check_may_hold(pdre):
    n = 300
    K = n * sparse.diags([-1.0, 2, -1], [-1, 0, 1], (n, n)).toarray()
    system = {"M": np.eye(n) / n, "K": K, "damping": 0.1 * np.eye(n) / n + 1e-3 * K,
              "B": rod(n)["B"] / 4, "C": rod(n)["C"] / 4}
    _, controller, _ = design(pdre, *pdre.save(**system), "-lqg_order", 8, "-dre_max_columns", 250)
    A = np.block([[0 * K, np.eye(n)], [-n * K, -n * system["damping"]]])
    B, C = np.r_[0 * system["B"], n * system["B"]], np.c_[system["C"], np.zeros((3, n))]
    assert growth_rate((A, B, C, np.zeros((3, 2))), controller) < 0


def test_an_order_beyond_the_plant(pdre):
    system = {"A": np.array([[0, 1.0], [0, 0]]), "E": np.eye(2), "B": np.array([[0], [1.0]]),
              "C": np.array([[1.0, 0]])}
    values, controller, run = design(pdre, *pdre.save(**system), "-lqg_order", 5, ranks=3)
    assert len(controller[0]) == 2 and "the order is 2 and not 5" in run.stdout
    assert io.loadmat(pdre.folder / "lqg.mat")["notes"][0].startswith("the order is 2 and not 5")
    assert_agrees(explicit(**system), values, controller)


def test_the_disturbances_of_a_file_are_not_left_out_in_silence(pdre):
    io.savemat(pdre.folder / "plant.mat", rod() | {"Bw": np.ones((60, 1))})
    assert "-Bw plant.mat:Bw" in pdre.refuses("-input", "plant.mat", "-lqg_order", 2)


def test_an_unstable_mode_that_no_sensor_sees(pdre):
    model = pdre.save(A=np.diag([1.0, -1]), B=np.ones((2, 1)), C=np.array([[0, 1.0]]))
    message = pdre(*model, "-lqg_order", 2, status=1).messages[0]
    assert "for the filter" in message and "no stabilising solution" in message
    assert "final_time" not in message


@pytest.mark.parametrize("arguments, said", [
    ("-lqg_output x.mat", "needs one of -lqg_order and -lqg_tol"),
    ("-hinf -lqg_tol 1", "belongs to an LQG controller"),
    ("-lqg_order 2 -lqg_integral 0.5", "numbers of outputs"),
    ("-lqg_order 0", "must be positive"),
    ("-lqg_order 2 -output x.h5", "-lqg_output"),
    ("-lqg_order 2 -dre_final_time 1", "infinite horizon"),
    ("-lqg_order 2 -state_weight 1", "needs X"),
    ("-lqg_order 2 -lqg_process_noise 1,2,3,4,5", "the process noise is 5 x 5"),
    ("-lqg_order 2 -dre_checkpoint x.h5", "no checkpoints"),
    ("-lqg_order 2 -lqg_measurement_noise 0", "the measurement noise is not positive definite"),
    ("-lqg_order 2 -lqg_output absent/x.mat", "absent/x.mat"),
    ("-lqg_order 2 -input model.mat -lqg_output model.mat", "would overwrite"),
])
def test_refusals(pdre, arguments, said):
    assert said in pdre.refuses("-model", "heat1d", *arguments.split())
