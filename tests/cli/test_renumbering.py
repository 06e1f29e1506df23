"""Models whose states are in no order, against the same models in the order of their grid."""
import numpy as np
import pytest
from scipy import sparse

GRID = 64
N = GRID**2
RENUMBERED = "states renumbered"
LINE = sparse.diags([-1.0, 2, -1], [-1, 0, 1], (GRID, GRID))
LAPLACIAN = sparse.csr_matrix(sparse.kronsum(LINE, LINE))
DRIFT = sparse.kron(sparse.eye(GRID), sparse.diags([1.0, -1], [-1, 0], LINE.shape), "csr")
RANDOM = np.random.default_rng(2)
MASS = sparse.diags(1 + RANDOM.random(N)).tocsr()
PORTS = {"B": RANDOM.standard_normal((N, 2)), "C": RANDOM.standard_normal((1, N))}
HEAT = {"A": DRIFT - LAPLACIAN, "E": MASS, **PORTS}
SHUFFLE = RANDOM.permutation(N)
SHORT = ("-dre_final_time", 0.5, "-dre_steps", 2)


def shuffled(matrices):
    def rows(a):
        return a[SHUFFLE] if a.shape[0] == N else a
    return {name: rows(rows(a).T).T for name, a in matrices.items()}


def assert_same(result, wanted, tolerance=3e-6):
    assert RENUMBERED in result.attrs["linear_solver"]
    assert RENUMBERED not in wanted.attrs["linear_solver"]
    order = np.concatenate([SHUFFLE, N + SHUFFLE])[:len(wanted.V)]
    probe = np.random.default_rng(0).standard_normal((len(order), 3))
    for basis in "V", "gain/EtV":
        found, right = result[basis], wanted[basis][order]
        found = found @ result.Y[-1] @ (found.T @ probe)
        right = right @ wanted.Y[-1] @ (right.T @ probe)
        assert np.linalg.norm(found - right) <= tolerance * np.linalg.norm(right)


@pytest.mark.parametrize("matrices, options, ranks", [
    ({**HEAT, "G": sparse.eye(N, 20, format="csr") - sparse.eye(N, 20, k=-100)}, (), 3),
    ({"M": MASS, "K": LAPLACIAN, "damping": MASS + LAPLACIAN, **PORTS}, (), 3),
    ({**HEAT, "A_terms": DRIFT, "B_terms": PORTS["B"][::-1]},
     ("-A_coefficients", "ramp.txt", "-B_coefficients", "ramp.txt"), 1),
    ({**HEAT, "Z0": PORTS["B"]}, ("-dre_type", "splitting", "-dre_dt", 0.125), 1),
], ids=["constraints", "second order", "terms", "time steps"])
def test_structures(pdre, matrices, options, ranks):
    (pdre.folder / "ramp.txt").write_text("0 0\n0.5 1\n")
    wanted = pdre.solve(*pdre.save(**matrices), *SHORT, *options, output="wanted.h5")
    result = pdre.solve(*pdre.save(**shuffled(matrices)), *SHORT, *options, ranks=ranks)
    assert_same(result, wanted)


def test_weight_on_the_whole_state(pdre):
    def gain(matrices, **start):
        result = pdre.solve(*pdre.save(**matrices), *SHORT, **start)
        return result["gain/EtV"] @ result.Y[-1] @ result["gain/VtB"], result.attrs["linear_solver"]

    matrices = {**HEAT, "state_weight": MASS @ MASS}
    (wanted, _), (found, solver) = gain(matrices), gain(shuffled(matrices))
    assert RENUMBERED in solver
    assert np.linalg.norm(found - wanted[SHUFFLE]) <= 3e-6 * np.linalg.norm(wanted)


def test_checkpoint_goes_from_one_order_to_another(pdre):
    wanted = pdre.solve(*pdre.save(**HEAT), *SHORT, output="wanted.h5")
    model = (*pdre.save(**shuffled(HEAT)), *SHORT, "-dre_checkpoint", "checkpoint.h5")
    early = pdre.solve(*model, "-dre_checkpoint_interval", 0, "-dre_rtol", 1e-2, ranks=3)
    assert_same(early, wanted, 3e-2)
    result = pdre.solve(*model, "-dre_resume")
    assert f"after step {early.attrs['iterations']}" in result.run.stdout
    assert_same(result, wanted)


def test_message_names_the_given_rows(pdre):
    a, b = shuffled(HEAT)["A"].tolil(), PORTS["B"].copy()
    for row in 6, 3000:
        a[row], b[row] = 0, 0
        a[row, row] = 1
    run = pdre(*pdre.save(A=a, B=b, C=PORTS["C"]), "-dre_final_time", "inf", ranks=2, status=None)
    assert "rows 7, 3001 hold only a diagonal entry" in run.messages[0]
