"""The compiled module on one rank, against dense Runge–Kutta solutions."""

import ast
import dataclasses
import math
import os
import signal
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.linalg
from oracles import random_model, relative_error
from programs import needs_module, run
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import pdre

pytestmark = needs_module
MODEL = random_model()
A, B, C, E = MODEL.A, MODEL.B, MODEL.C, MODEL.E
REST = {name: getattr(MODEL, name) for name in ("Q", "R", "N", "D", "Z0")}
T = 1.5
X = MODEL.riccati(T)
X0 = np.linspace(-1, 2, 12)
COMMAND = os.environ["PDRE_COMMAND"]


@pytest.fixture(autouse=True)
def no_command(monkeypatch):
    monkeypatch.setenv("PDRE_COMMAND", "/absent")


def mat(array):
    from petsc4py import PETSc

    rows = sparse.csr_matrix(array)
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    return PETSc.Mat().createAIJ(rows.shape, csr=csr)


def algebraic_gain(Q, R):
    return np.linalg.solve(R, B.T @ scipy.linalg.solve_continuous_are(A, B, C.T @ Q @ C, R))


def calling(action, after):
    """A as an operator that does something during one of its products."""
    count = iter(range(10**9))

    def product(x):
        if next(count) == after:
            action()
        return A.T @ x

    return LinearOperator(A.shape, lambda x: A @ x, product, dtype=float)


@pytest.mark.parametrize("kind", [np.asarray, sparse.coo_array, aslinearoperator, mat])
def test_each_kind_of_matrix(kind):
    with pdre.solve(kind(A), kind(B), kind(C), T, E=kind(E), rtol=1e-9, **REST) as result:
        assert relative_error(result.gain(0.3331), MODEL.gain(X(T - 0.3331))) < 1e-8
        assert relative_error(result.X() @ np.eye(12), X(T)) < 1e-8
        assert result.cost(X0) == pytest.approx(X0 @ E.T @ X(T) @ E @ X0, rel=1e-8)


def test_a_result_in_memory_is_like_its_file(tmp_path, monkeypatch):
    """In a thread, with a closed loop and an option of PETSc's, and with nowhere to write."""
    problem = dict(A=A, B=B, C=C, final_time=T, lqr_x0=X0, options={"lqr_ts_rtol": 1e-4}, **REST)
    written = pdre.solve(**problem, output=tmp_path / "result.h5")
    monkeypatch.setattr(tempfile, "tempdir", "/absent")
    with ThreadPoolExecutor(1) as pool:
        held = pool.submit(pdre.solve, **problem).result()
    assert held.path is None and held.file["gain/EtV"] == held.file["V"]

    def compare(path, item):
        own = held.file[path]
        assert {name: type(value) for name, value in own.attrs.items()} == \
            {name: type(value) for name, value in item.attrs.items()}
        if isinstance(item, h5py.Dataset):
            assert own.dtype == item.dtype and own.shape == item.shape
            assert "seconds" in path or np.array_equal(own[()], item[()], equal_nan=True)

    compare("/", written.file)
    written.file.visititems(compare)
    held.Y()[:] = held.gain(0)[:] = np.nan  # They are the caller's own.
    assert held.cost(X0) == written.cost(X0) and np.array_equal(held.gain(0), written.gain(0))
    held.close()
    assert not held.file
    with pytest.raises(ValueError, match="closed"):
        held.gain(0)


def test_options_that_name_files_go_to_the_command(tmp_path, monkeypatch):
    assert pdre.solve(A, B, C, T, times="0.5,1e0").t.tolist() == [0, 0.5, 1, T]
    monkeypatch.setenv("PDRE_COMMAND", COMMAND)
    np.savetxt(tmp_path / "E.txt", E)
    np.savetxt(tmp_path / "times.txt", [0.5, 1])
    result = pdre.solve(A, B, C, T, options={"E": tmp_path / "E.txt"}, **REST)
    assert relative_error(result.gain(0), MODEL.gain(X(T))) < 1e-6
    assert pdre.Solver(A, B, C).solve(T, times=tmp_path / "times.txt").t.tolist() == [0, 0.5, 1, T]


def test_a_large_result_goes_to_a_temporary_file(monkeypatch):
    pdre.Solver(A, B, C)
    monkeypatch.setattr(pdre._in_process, "MOST_BYTES_IN_MEMORY", 1000)
    closed, dropped = (pdre.solve(A, B, C, T, E=E, **REST) for _ in range(2))
    assert relative_error(closed.gain(0), MODEL.gain(X(T))) < 1e-6
    folders = [Path(result.path).parent for result in (closed, dropped)]
    closed.close()
    del dropped
    assert not any(folder.exists() for folder in folders)


def test_a_forked_worker_solves_in_process_unless_it_inherits_mpi():
    run("-c", """if True:
        import multiprocessing, pdre
        def in_memory():
            return pdre.solve(-1, 1, 1, 1).path is None
        for inherits in False, True:
            with multiprocessing.get_context("fork").Pool(1) as pool:
                assert pool.apply(in_memory) != inherits
            assert in_memory()""", env={"PDRE_COMMAND": COMMAND})


def test_a_mat_is_referenced_and_released():
    plant = mat(A)
    with pdre.Solver(plant, B, C) as solver:
        result = solver.solve(math.inf)
        assert plant.refcount > 1
    assert plant.refcount == 1
    assert relative_error(result.input(0, X0), -algebraic_gain(np.eye(3), np.eye(2)) @ X0) < 1e-6


def test_a_solver_outlives_the_mats_that_it_was_given():
    mats = [mat(matrix) for matrix in (A, B, C)]
    with pdre.Solver(*mats) as solver:
        for matrix in mats:
            matrix.destroy()
        gain = solver.solve(math.inf).gain()
    assert relative_error(gain, algebraic_gain(np.eye(3), np.eye(2))) < 1e-6


def test_the_arguments_of_a_solve_replace_the_options_of_its_solver():
    options = {"dre_rtol": 0.1, "-dre_final_time": 3, "dre_times": [1], "dre_basis": "rational"}
    with pdre.Solver(A, B, C, E=E, options=options, **REST) as solver:
        result = solver.solve(T, rtol=1e-9, steps=3)
        assert list(result.t) == [0, 0.5, 1, T] and "rational" in result.file.attrs["method"]
        assert "-dre_rtol 1e-09" in result.file.attrs["options"]
        assert list(solver.solve(None).t) == [0, 1, 3]


def test_a_solver_forgets_no_weight_and_keeps_none():
    solver = pdre.Solver(A, B, C, E=E, rtol=1e-9, **REST)
    for horizon, changes in (1, {"R": 4 * MODEL.R}), (2, {"Q": 2 * MODEL.Q}), (T, {}):
        model = dataclasses.replace(MODEL, **changes)
        with solver.solve(horizon, **changes) as result:
            wanted = model.gain(model.riccati(horizon)(horizon))
            assert relative_error(result.gain(0), wanted) < 1e-8
    with pytest.raises(pdre.InputError, match="definite"):
        solver.solve(T, R=-1)
    with pytest.raises(TypeError, match="E cannot change"):
        solver.solve(T, E=E)
    assert relative_error(solver.solve(T, steps=2).gain(0), MODEL.gain(X(T))) < 1e-8
    solver.close()
    with pytest.raises(ValueError, match="closed"):
        solver.solve(T)


def test_weights_as_numbers_and_diagonals():
    with pdre.solve(A, B, C, math.inf, Q=[1, 2, 3], R=0.5, D=0) as result:
        wanted = algebraic_gain(np.diag([1, 2, 3]), np.eye(2) / 2)
        assert relative_error(result.gain(), wanted) < 1e-6
    with pdre.solve(A.T, C.T, B.T, math.inf, Q=2, R=[1, 3], form="filter") as result:
        wanted = algebraic_gain(2 * np.eye(3), np.diag([1, 3]))
        assert relative_error(result.gain().T, wanted) < 1e-6


SPRINGS = sparse.diags([-1, 2.5, -1], [-1, 0, 1], (12, 12))
KINDS = {
    "second order": dict(A=None, M=np.eye(12), K=SPRINGS, damping=0.1 * SPRINGS, Cv=C[::-1],
                         state_weight="energy", terminal_weight=0.5),
    "constrained": dict(G=np.ones(12), X0=np.outer(X0, X0), times=[0.1, 0.7]),
    "whole state": dict(C=None, E=SPRINGS, state_weight=SPRINGS, terminal_weight="mass"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_it_agrees_with_the_command(kind):
    problem = {"A": A, "B": B, "C": C, "final_time": 1, "rtol": 1e-8, **KINDS[kind]}
    with pdre.solve(**problem) as found, pdre.solve(**problem, command=COMMAND) as wanted:
        assert relative_error(found.gain(0.3), wanted.gain(0.3)) < 1e-7
        assert np.array_equal(found.t, wanted.t) and found.holds_x == wanted.holds_x


def test_tracking_is_simulated_and_fed_forward():
    loop = dict(lqr_x0=X0, lqr_reference=[[0, 1, 0, 2], [1, 0, 3, 1]])
    with pdre.solve(mat(A), B, C, 1, **loop) as result:
        lqr = result.file["lqr"]
        assert lqr["achieved_cost"][()] == pytest.approx(lqr["cost"][()], rel=1e-4)
        assert np.allclose(lqr["reference"][-1], [0, 3, 1])
        assert np.allclose(result.input(0, X0), lqr["u"][0], rtol=1e-5)
        assert not np.allclose(result.input(0, X0), -result.gain(0) @ X0, rtol=1e-2)


def test_a_contradicted_cost_is_not_converged(tmp_path):
    """The start is a state whose cost is far below the tolerance of X as a whole."""
    chain = sparse.diags([130, -200, 70], [-1, 0, 1], (30, 30))
    plant = sparse.block_diag([chain, sparse.diags(-np.logspace(-1, 2, 10))])
    inputs, outputs = np.zeros(40), np.full(40, 1e-6)
    inputs[:30], outputs[:30] = np.random.default_rng(0).random((2, 30))
    solver = pdre.Solver(plant, inputs, outputs, lqr_x0=np.eye(40)[30], output=tmp_path / "x.h5")
    with pytest.raises(pdre.NotConvergedError, match="contradicts the predicted cost"):
        solver.solve(1)
    with pytest.raises(pdre.NotConvergedError, match="contradicts the predicted cost"):
        pdre.run(["-result", tmp_path / "x.h5"], tmp_path / "copy.h5", command=COMMAND)
    with solver.solve(1, rtol=1e-12) as result:
        lqr = result.file["lqr"]
        assert lqr["achieved_cost"][()] == pytest.approx(lqr["cost"][()], rel=1e-3, abs=0)


def test_mpirun_still_starts_after_a_solve():
    run("-c", """if True:
        import os, subprocess, sys, pdre
        pdre.solve(-1, 1, 1, 1).close()
        assert "pdre._core" in sys.modules
        subprocess.run([os.environ["PDRE_MPIEXEC"], "-n", "2", "true"], check=True)""")


def test_if_petsc_does_not_start_the_command_is_asked(tmp_path):
    run("-c", """if True:
        import pdre, pytest
        with pytest.raises(pdre.Error, match="absent.txt"):
            pdre.solve(-1, 1, 1, 1)""",
        env={"PETSC_OPTIONS": "-options_file absent.txt", "PDRE_COMMAND": COMMAND}, cwd=tmp_path)


def test_options_hold_for_one_solve():
    from petsc4py import PETSc

    PETSc.Options()["dre_steps"] = 7
    try:
        with pytest.warns(UserWarning, match="-dre_mass_ksp_rtol was not used") as caught:
            options = {"dre_mass_ksp_rtol": 0.1, "-dre_pc_type": "lu", "dre_basis": "rational"}
            result = pdre.solve(A, B, C, 1, steps=3, options=options)
        assert len(caught) == 1 and caught[0].filename == __file__
        assert len(result.t) == 4 and "-dre_pc_type lu" in str(result.file.attrs["options"])
        assert "dre_pc_type" not in PETSc.Options()
        assert len(pdre.solve(A, B, C, 1).t) == 8
    finally:
        del PETSc.Options()["dre_steps"]


@pytest.mark.parametrize("fault, message", [
    (dict(B=B.T), "B is 2 x 12"),
    (dict(A=A * np.nan), "A contains NaN"),
    (dict(A=aslinearoperator(A * np.nan)), "with A contains NaN"),
    (dict(A=LinearOperator(A.shape, lambda x: A @ x)), "A needs rmatvec"),
    (dict(A=aslinearoperator(A), ranks=2), "ranks cannot be given"),
    (dict(A=sparse.csr_matrix(([1.0], [99], [0] + 12 * [1]), (12, 12))), "malformed"),
    (dict(final_time=-1), "must be positive"),
    (dict(form="observer"), "control, filter"),
    (dict(state_weight="heat"), "state_weight must be"),
    (dict(steps=2, times=[0.5]), "give one of them"),
    (dict(options={"dre_rtoll": 1}), "Did you mean -dre_rtol"),
    (dict(A=aslinearoperator(A), options={"E": "mass.mtx"}), "-E needs the command"),
    (dict(lqr_reference=np.ones((3, 7))), "lqr_reference: .*its transpose would fit"),
    (dict(A_terms=[A]), "go together"),
    (dict(B_terms=[B], B_coefficients=[[0, 1], [1]]), "B_coefficients is"),
    (dict(B_terms=B, B_coefficients=[1]), "list"),
    (dict(output="/absent/result.h5"), "cannot write"),
    (dict(output="."), "cannot write"),
    (dict(output="/dev/null"), "cannot write"),
    (dict(output=300 * "x"), "cannot write"),  # Only a trial finds this, as it does a full quota.
])
def test_bad_input(fault, message):
    with pytest.raises(pdre.InputError, match=message):
        pdre.solve(**{"A": A, "B": B, "C": C, "final_time": 1, **fault})


def test_unusable_petsc_objects():
    from petsc4py import PETSc

    unassembled = PETSc.Mat().createAIJ((12, 12), nnz=1)
    for plant in PETSc.Mat(), PETSc.Mat().create(), mat(A).destroy(), unassembled, PETSc.KSP():
        with pytest.raises(pdre.InputError, match="^A "):
            pdre.solve(plant, B, C, 1)


def test_failure_and_shortfall():
    with pytest.raises(pdre.SolveError, match="stabilising"):
        pdre.solve(np.diag([1.0, -1]), [0, 1], [1, 1], math.inf)
    with pytest.raises(pdre.NotConvergedError) as caught:
        pdre.solve(A, B, C[0], 1, options={"dre_max_it": 1})
    assert caught.value.result.gain(0).shape == (2, 12)


@pytest.mark.parametrize("after", [1, 5, 20])
def test_the_exception_of_an_operator_arrives(after):
    with pytest.raises(ZeroDivisionError):
        pdre.solve(calling(lambda: 1 / 0, after), B, C, 1)
    assert pdre.solve(A, B, C, 1).converged


@pytest.mark.parametrize("number, raised", [
    (signal.SIGINT, KeyboardInterrupt), (signal.SIGUSR1, pdre.StoppedError)])
def test_a_signal_stops_the_solve_with_a_checkpoint(tmp_path, number, raised):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    settings = dict(options={"dre_checkpoint": tmp_path / "state.h5", "dre_resume": True},
                    output=tmp_path / "result.h5", rtol=1e-9, E=E, **REST)
    with pytest.raises(raised):
        pdre.solve(calling(lambda: signal.raise_signal(number), 3), B, C, T, **settings)
    assert os.listdir(tmp_path) == ["state.h5"]
    assert signal.getsignal(signal.SIGUSR1) == signal.SIG_DFL
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    with pdre.solve(aslinearoperator(A), B, C, T, **settings) as result:
        assert relative_error(result.gain(0), MODEL.gain(X(T))) < 1e-8


def test_threads_take_turns():
    def gain(r):
        with pdre.solve(aslinearoperator(A), B, C, math.inf, R=r) as result:
            return result.gain()

    gain(1)
    with ThreadPoolExecutor(2) as pool:
        for r, found in zip((2, 3), pool.map(gain, (2, 3))):
            assert relative_error(found, algebraic_gain(np.eye(3), r * np.eye(2))) < 1e-6


def test_openblas_keeps_to_its_own_variable_even_if_built_on_openmp():
    run("-c", """if True:
        import ctypes, os, numpy as np, pdre
        from scipy.sparse.linalg import LinearOperator
        pdre.Solver(-1, 1, 1)
        blas = ctypes.CDLL(pdre._core.__file__)
        threads, seen = getattr(blas, "openblas_get_num_threads", lambda: 1), set()
        def product(x):
            seen.add(threads())
            return -np.arange(1, 4) * x.ravel()
        before, os.environ["OPENBLAS_NUM_THREADS"] = threads(), "1"
        A = LinearOperator((3, 3), product, product, dtype=float)
        pdre.solve(A, np.ones((3, 1)), np.ones((1, 3)), 1).close()
        assert 1 in seen and threads() == before
        """, env={"OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"})


@pytest.mark.parametrize("module", ["_core", "_reduced"])
def test_the_stubs_name_what_the_module_has(module):
    pdre.Solver(A, B, C)
    core = getattr(pdre, module)
    stubs = ast.parse(Path(core.__file__).with_name(f"{module}.pyi").read_text())

    def declared(node):
        return {item.name: item for item in node.body if hasattr(item, "name")}

    def public(names):
        return {name for name in names if not name.startswith("_")}

    assert set(declared(stubs)) == public(vars(core)) - {"petsc"}
    for name, node in declared(stubs).items():
        if isinstance(node, ast.ClassDef):
            assert public(declared(node)) == public(vars(getattr(core, name)))
