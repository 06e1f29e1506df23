"""Limits on memory and on the width of blocks."""
import os
import re
import resource

import h5py
import numpy as np
import pytest
from scipy import sparse

MIB = 1 << 20
unsanitized = pytest.mark.skipif("PDRE_SANITIZED" in os.environ,
                                 reason="the sanitizer has its own needs of memory")


def limited(kind, mebibytes):
    return {"preexec_fn": lambda: resource.setrlimit(kind, (mebibytes * MIB, mebibytes * MIB)),
            "env": {"OPENBLAS_NUM_THREADS": "1"}}


def peak_mebibytes(result):
    with h5py.File(result.path) as file:
        return int(file["profile"].attrs["peak_memory_bytes"]) // MIB


@pytest.fixture
def idle_mebibytes(pdre):
    """What the libraries take, which differs between installations."""
    return peak_mebibytes(pdre.solve("-model", "convdiff2d", "-model_grid", 3))


def needed_and_allowed(message):
    return [float(size) for size in re.findall(r"([\d.]+) GiB", message)]


@unsanitized
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_built_in_model_is_refused_before_it_is_built(pdre, ranks):
    message = pdre.refuses("-model", "convdiff2d", "-model_grid", 5000, ranks=ranks,
                           **limited(resource.RLIMIT_AS, 4096))
    needed, allowed = needed_and_allowed(message)
    assert "ulimit -v" in message and needed > allowed == 4


@unsanitized
@pytest.mark.parametrize("model, grid", [("convdiff2d", 300), ("convdiff3d", 50)])
def test_linear_solvers_that_do_not_fit_are_refused(pdre, idle_mebibytes, model, grid):
    message = pdre.refuses("-model", model, "-model_grid", grid, "-Z0", "none",
                           "-dre_poles", "10,100,1000,10000",
                           **limited(resource.RLIMIT_RSS, idle_mebibytes + 140))
    needed, allowed = needed_and_allowed(message)
    assert "4 shifts" in message and "-dre_max_factorizations" in message and needed > allowed


@unsanitized
def test_a_basis_stops_where_it_and_the_factors_fill_the_memory(pdre, idle_mebibytes):
    limit = idle_mebibytes + 100
    result = pdre.solve("-model", "convdiff2d", "-model_grid", 250, "-dre_poles", 100,
                        "-dre_steps", 1, status=3, **limited(resource.RLIMIT_RSS, limit))
    assert "the memory holds no more than" in result.run.stdout and result.V.shape[1] > 8
    assert peak_mebibytes(result) < limit


@unsanitized
def test_a_long_basis_of_narrow_blocks_is_not_cut_short_of_the_memory(pdre, idle_mebibytes):
    n, limit = 1000, idle_mebibytes + 120
    random = np.random.default_rng(1)
    wave = pdre.save(A=sparse.diags([150.0, -1, -150], [-1, 0, 1], (n, n)),
                     B=random.random((n, 1)), C=random.random((1, n)))
    result = pdre.solve(*wave, "-dre_max_columns", 400, status=3,
                        **limited(resource.RLIMIT_RSS, limit))
    assert max(result["history/columns"]) == 400 and peak_mebibytes(result) < limit


def test_a_result_that_does_not_fit_is_not_read(pdre):
    result = pdre.solve("-model", "convdiff2d", "-model_grid", 3)
    message = pdre.refuses("-result", result.path, **limited(resource.RLIMIT_RSS, 1))
    needed, allowed = needed_and_allowed(message)
    assert f"reading {result.path}" in message and needed > allowed


def wide_model(outputs, n=400):
    return {"A": sparse.diags([1, -2, 1], [-1, 0, 1], (n, n)) * n**2, "B": np.ones((n, 1)),
            "C": sparse.random(outputs, n, 0.05, "csc", random_state=1)}


def test_blocks_that_cannot_converge_within_the_default_limit_are_refused(pdre):
    random = np.random.default_rng(1)
    model = pdre.save(B=random.random((3600, 200)), C=random.random((200, 3600)))
    words = "-model", "convdiff2d", "-model_grid", 60, "-Z0", "none", *model
    message = pdre.refuses(*words)
    assert "blocks of 200 independent columns" in message and "-dre_max_columns 3200" in message
    pdre.save(B=np.ones((3600, 1)), C=random.random((200, 2)) @ random.random((2, 3600)))
    pdre(*words)


def test_outputs_that_are_modes_count_once(pdre):
    seen, rest = 190, 3000
    A = sparse.block_diag([-sparse.diags(np.linspace(1, 2, seen)),
                           sparse.diags([1e3, -2e3, 1e3], [-1, 0, 1], (rest, rest))])
    model = pdre.save(A=A, B=np.ones((seen + rest, 1)), C=np.eye(seen, seen + rest))
    assert pdre.solve(*model, "-dre_steps", 1).V.shape[1] <= seen


def test_wide_blocks_are_refused_before_any_basis_is_built(pdre):
    model = pdre.save(**wide_model(200, n=3100))
    run = pdre(*model, "-log_view", status=2)
    assert "blocks of 200" in run.messages[0] and "BVCreate" not in run.stdout


def test_blocks_that_are_too_wide_are_refused(pdre):
    assert "limit is 3000" in pdre(*pdre.save(**wide_model(5000)), status=2).messages[-1]
    message = pdre.refuses(*pdre.save(**wide_model(60)), "-dre_max_columns", 100)
    assert "60 independent columns" in message and "-dre_max_columns is 100" in message
    model = pdre.save(**wide_model(2), Z0=np.eye(400, 58))
    message = pdre.refuses(*model, "-dre_max_columns", 100)
    assert "blocks of 60 independent columns" in message


@pytest.mark.parametrize("limit", [2, 6])
def test_a_tiny_limit_on_narrow_blocks_gives_the_best_result(pdre, limit):
    result = pdre.solve("-model", "convdiff2d", "-dre_max_columns", limit, status=3)
    assert result.attrs["reason"] == "DIVERGED_MAX_IT" and result.V.shape[1] <= 4


def test_columns_that_the_basis_does_not_take_do_not_count_against_its_limit(pdre):
    model = wide_model(2)
    model["C"] = np.random.default_rng(1).random((60, 2)) @ model["C"]
    pdre(*pdre.save(**model), "-dre_max_columns", 100)
    # The limit in time forgets the initial value.
    model = pdre.save(**wide_model(1), Z0=np.eye(400, 60))
    pdre(*model, "-dre_max_columns", 100, "-dre_final_time", "inf")


@pytest.mark.parametrize("basis", ["rational", "extended"])
def test_wide_blocks_keep_the_limit_on_the_basis(pdre, basis):
    result = pdre.solve(*pdre.save(**wide_model(30)), "-dre_max_columns", 100, "-dre_basis", basis,
                        "-dre_steps", 1, status=3)
    assert 60 <= max(result["history/columns"]) <= 100


def test_an_option_that_the_solver_does_not_use_is_named(pdre):
    run = pdre("-model", "convdiff2d", "-model_grid", 3, "-dre_type", "bdf_adi", "-dre_poles", 5,
               "-dre_final_time", 1e-3, "-dre_dt", 1e-3, "-dre_steps", 1, "-dre_bdf_order", 1)
    assert re.findall(r"(\S+) has no effect", run.stdout) == ["-dre_poles"]
