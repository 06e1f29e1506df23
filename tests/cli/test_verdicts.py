"""What the command says of its own result: the status, the notes and the residual."""
import numpy as np
import pytest
from scaled_models import (RTOL, beside_diffusion, cascade, chain, errors, exact, in_units, padded,
                           rod, solve, uniform, with_unit_rows)
from scipy import linalg


def assert_right_or_not_converged(pdre, model, final_time):
    large, states = padded(model)
    result = solve(pdre, large, final_time, status=None)
    assert (result.run.status, result.attrs["converged"]) in [(0, 1), (3, 0)]
    found = errors(result, exact(model, final_time), states)
    assert result.run.status == 3 or max(found.values()) <= 3 * RTOL, found


@pytest.mark.parametrize("smallest", [1e-8, 1e-12, 1e-14])
def test_a_nearly_singular_input_weight_is_solved_or_admitted(pdre, smallest):
    R = np.array([[0.36, 0.48], [0.48, 0.64]]) + smallest * np.eye(2)
    assert_right_or_not_converged(pdre, {**chain(), "R": R}, 1)


@pytest.mark.parametrize("model, final_time", [
    (cascade(12, 20), 5), (cascade(4, 1e5), 5), (beside_diffusion([[2]], 1e-9), 12)],
    ids=["long cascade", "steep cascade", "faint unstable mode"])
def test_what_rounding_does_to_the_basis_is_admitted(pdre, model, final_time):
    assert_right_or_not_converged(pdre, model, final_time)


@pytest.mark.parametrize("final_time", [1e4, np.inf])
@pytest.mark.parametrize("model", [rod(100, wind=5), in_units(chain(), np.logspace(-4, 4, 30))],
                         ids=["mass matrix", "mixed units"])
def test_the_residual_is_that_of_the_stored_solution(pdre, model, final_time):
    """X has come to rest, so the residual has no derivative in it."""
    result = solve(pdre, model, final_time, "-dre_rtol", 1e-3)
    A, B, C = (model[name] for name in "ABC")
    XE = result.X[-1] @ model.get("E", np.eye(len(A)))
    residual = A.T @ XE + XE.T @ A - XE.T @ B @ B.T @ XE + C.T @ C
    assert result.attrs["residual_norm"] == pytest.approx(np.linalg.norm(residual, 2), rel=1e-2)


def test_a_contradicted_cost_is_not_converged(pdre):
    """The start is a state whose cost is far below the tolerance of X as a whole."""
    model = dict(A=linalg.block_diag(chain()["A"], np.diag(-np.logspace(-1, 2, 10))),
                 B=np.r_[uniform(1, 30, 1), np.zeros((10, 1))],
                 C=np.c_[uniform(2, 1, 30), np.full((1, 10), 1e-6)])
    np.savetxt(pdre.folder / "x0.txt", np.eye(40)[30])
    cost = pytest.approx(exact(model, 1).X[-1, 30, 30], rel=1e-3, abs=0)
    words = (*pdre.save(**model), "-lqr_x0", "x0.txt")

    result = pdre.solve(*words, status=3)
    [message] = result.run.messages
    assert "contradicts the predicted cost" in message and "smaller -dre_rtol" in message
    assert not result.attrs["converged"] and "contradicts" in result.attrs["notes"]
    assert result["lqr/achieved_cost"] == cost and result["lqr/cost"] != cost

    assert pdre.solve(*words, "-dre_rtol", 1e-12)["lqr/cost"] == cost


@pytest.mark.parametrize("rows, named, ranks", [
    ([7], "row 8 holds", 1), ([0, 14, 29], "rows 1, 15, 30 hold", 3),
    (list(range(0, 30, 4)), "rows 1, 5, 9, 13, 17 and 3 more hold", 1)])
def test_unit_rows_that_forbid_an_infinite_horizon_are_named(pdre, rows, named, ranks):
    words = pdre.save(**with_unit_rows(rod(30), rows, 1))
    [message] = pdre(*words, "-dre_final_time", "inf", ranks=ranks, status=1).messages
    assert "no stabilising solution" in message and named in message and "negate" in message


def test_unit_rows_that_are_negated_allow_an_infinite_horizon(pdre):
    model = with_unit_rows(rod(30), [0, 29], -1)
    assert max(errors(solve(pdre, model, np.inf), exact(model, np.inf)).values()) <= 3 * RTOL
