"""A program for three ranks, which test_on_ranks.py starts. It asserts on every rank."""

import os
import signal
import sys
import tempfile

import numpy as np
import pytest
from dense_kalman import Kalman, field_errors, sampled
from mpi4py import MPI
from oracles import random_model, relative_error
from petsc4py import PETSc

import pdre

MODEL, T, X0 = random_model(), 1.5, np.linspace(-1, 2, 12)
X = MODEL.riccati(T)
REST = {name: getattr(MODEL, name) for name in ("Q", "R", "N", "D", "Z0")} | {"rtol": 1e-9}
WORLD = MPI.COMM_WORLD


def vec(values, comm):
    """Unevenly split; of three ranks, one has no rows."""
    local = {1: [12], 2: [3, 9], 3: [5, 0, 7]}[comm.size][comm.rank]
    x = PETSc.Vec().createMPI((local, 12), comm=comm)
    x.array[:] = values[slice(*x.owner_range)]
    return x


def square(values, comm):
    like = vec(X0, comm)
    a = PETSc.Mat().createAIJ((like.sizes, like.sizes), nnz=(12, 12), comm=comm)
    for row in range(*like.owner_range):
        a[row, :] = values[row]
    a.assemble()
    return a


class Shell:
    def __init__(self, comm, action):
        self.a, self.action, self.count = square(MODEL.A, comm), action, 0
        self.mat = PETSc.Mat().createPython(self.a.sizes, self, comm=comm)
        self.mat.setUp()
        self.mat.assemble()

    def mult(self, _, x, y):
        self.a.mult(x, y)

    def multTranspose(self, _, x, y):
        self.count += 1
        if self.count == 3:
            self.action()
        self.a.multTranspose(x, y)


def check(result, comm):
    x, t = vec(X0, comm), 0.3331
    gain = MODEL.gain(X(T - t))
    assert result.file.attrs["ranks"] == comm.size
    assert relative_error(result.gain(t), gain) < 1e-8
    assert relative_error(result.input(t, x), -gain @ X0) < 1e-7
    for start in 0, t:
        wanted = X0 @ MODEL.E.T @ X(T - start) @ MODEL.E @ X0
        assert result.cost(x, start) == pytest.approx(wanted, rel=1e-8)


def follows_changes(comm):
    """Each of them is to the rows of one rank alone."""
    a, b = MODEL.A.copy(), MODEL.B.copy()
    a[0, 0], b[0] = -9, 0
    A, B = square(a, comm), [vec(values, comm) for values in b.T]
    with pdre.Solver(A, B, MODEL.C, E=MODEL.E, **REST) as solver:
        solver.solve(T)
        A[0, 0] = MODEL.A[0, 0]
        A.assemble()
        solver.solve(T)
        for column, value in zip(B, MODEL.B[0]):
            column[0] = value
            column.assemble()
        check(solver.solve(T), comm)


def solves():
    for comm in WORLD, WORLD.Split(WORLD.rank == 0):
        A, E = square(MODEL.A, comm), square(MODEL.E, comm)
        B, C = ([vec(values, comm) for values in rows] for rows in (MODEL.B.T, MODEL.C))
        with pdre.solve(A, B, C, T, E=E, **REST) as result:
            check(result, comm)
        with pdre.Solver(A, MODEL.B, MODEL.C, E=MODEL.E, **REST) as solver:
            with pytest.raises(pdre.InputError, match="definite"):
                solver.solve(T, R=-1)
            with pytest.raises(pdre.InputError, match="cannot write"):
                solver.solve(T, output="/absent/result.h5")
            check(solver.solve(T), comm)
        follows_changes(comm)
    if WORLD.rank == 1:
        alone = pdre.solve(MODEL.A, MODEL.B, MODEL.C, T, E=MODEL.E, **REST)
        assert relative_error(alone.gain(0), MODEL.gain(X(T))) < 1e-8
    plants = square(MODEL.A, WORLD), MODEL.A
    shared, own = (pdre.lqg(plant, MODEL.B, MODEL.C, order=4) for plant in plants)
    assert np.allclose(np.poly(shared.a), np.poly(own.a), rtol=1e-5)


def refuses_arrays_that_differ():
    A, own = square(MODEL.A, WORLD), np.zeros(12)
    own[slice(*A.owner_range)] = 1
    for name, value in dict(R=1 + WORLD.rank, B=MODEL.B[own > 0], C=MODEL.C * own).items():
        with pytest.raises(pdre.InputError, match=f"{name} is not the same on all ranks"):
            pdre.solve(**{"A": A, "B": MODEL.B, "C": MODEL.C, "final_time": T, name: value})
    for name in "final_time", "rtol", "state_weight":
        with pytest.raises(pdre.InputError, match=f"{name} is not the same on all ranks"):
            pdre.solve(A, MODEL.B, MODEL.C, **{"final_time": T, name: 1e-3 * (1 + WORLD.rank)})
    with pytest.raises(pdre.InputError, match="A_coefficients is not the same"):
        pdre.solve(A, MODEL.B, MODEL.C, T, A_terms=[A], A_coefficients=[WORLD.rank])
    other = PETSc.Vec().createMPI(([5, 1, 6][WORLD.rank], 12), comm=WORLD)
    with pytest.raises(pdre.InputError, match="differ in their sizes"):
        pdre.solve(A, [vec(X0, WORLD), other], MODEL.C, T)


def leaves_no_objects():
    """A transposed Mat that was dropped, but not freed, would still refer to A."""
    for A in square(MODEL.A, WORLD), square(MODEL.A, MPI.COMM_SELF):
        with pdre.solve(A, MODEL.B, MODEL.C, T) as result:
            for call in lambda: result.input(0, X0), lambda: pdre.solve(A, X0, X0, T).close():
                before = A.refcount
                PETSc.Mat().createTranspose(A)
                call()
                assert A.refcount == before


def reduces():
    """With all of its states the model is the plant, in other coordinates."""
    model = pdre.reduce(square(MODEL.A, WORLD), MODEL.B, MODEL.C, E=MODEL.E, order=12)
    z = model.restrict(vec(X0, WORLD))
    assert model.c @ z == pytest.approx(MODEL.C @ X0)
    assert (model.lift(z) - vec(X0, WORLD)).norm() < 1e-7


def outlives_its_communicator():
    """DOLFINx frees that of its matrices with the mesh."""
    comm = WORLD.Dup()
    A, E = square(MODEL.A, comm), square(MODEL.E, comm)
    comm.Free()
    with pdre.solve(A, MODEL.B, MODEL.C, T, E=E, **REST) as result:
        check(result, WORLD)


def stops():
    signal.signal(signal.SIGINT, signal.default_int_handler)
    shell = Shell(WORLD, lambda: WORLD.rank == 2 and signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt if WORLD.rank == 2 else pdre.StoppedError):
        pdre.solve(shell.mat, MODEL.B, MODEL.C, T)
    with pytest.raises(ZeroDivisionError):
        pdre.solve(Shell(WORLD, lambda: 1 / 0).mat, MODEL.B, MODEL.C, T)


def shares_a_large_result():
    """Each rank has its own $TMPDIR, as on a cluster, and rank 0 is the first to close."""
    mkdir, A = os.mkdir, square(MODEL.A, WORLD)
    tempfile.tempdir = os.path.abspath("node")
    os.makedirs("node", exist_ok=True)
    assert pdre.solve(A, MODEL.B, MODEL.C, T).path is None
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pdre._in_process, "MOST_BYTES_IN_MEMORY", 1000)
        if WORLD.rank > 0:
            patch.setattr(os, "mkdir", lambda path: mkdir(path.replace("/node/", "/absent/")))
        result = pdre.solve(A, MODEL.B, MODEL.C, T, E=MODEL.E, **REST)
        assert os.path.dirname(os.path.dirname(result.path)) == os.getcwd()
        check(result, WORLD)
        for rank in range(WORLD.size):
            assert os.path.exists(result.path)
            WORLD.barrier()
            if rank == WORLD.rank:
                result.close()
            WORLD.barrier()
        patch.setattr(os, "getcwd", lambda: tempfile.tempdir)
        assert pdre.solve(A, MODEL.B, MODEL.C, T).path is None


def estimates():
    A, B, C, Z0 = MODEL.A, MODEL.B, MODEL.C, MODEL.Z0
    y, u = np.cos(np.arange(60.0)).reshape(20, 3), np.sin(np.arange(40.0)).reshape(20, 2)
    y[5:9] = np.nan
    dense = Kalman(*sampled(A, B, B, np.eye(2), 0.1), C, np.eye(3), y, u, X0, Z0 @ Z0.T)
    plant = dict(A=square(A, WORLD), B=B, C=C, Z0=Z0, x0=vec(X0, WORLD), sample_time=0.1)
    estimate = pdre.estimate(y=y, u=u, **plant)
    assert max(field_errors(estimate, dense.filtered(), range(WORLD.rank, 20, 3))) < 1e-7
    kalman = pdre.KalmanFilter(**plant)
    with pytest.raises(pdre.InputError, match="y is not the same on all ranks"):
        kalman.step(y[WORLD.rank])
    for row in zip(y, u):
        kalman.step(*row)
    assert relative_error(kalman.mean(), estimate.mean(19)) < 1e-7
    assert relative_error(kalman.std(), estimate.std(19)) < 1e-7


def fails_on_one_rank():
    pdre.solve(Shell(WORLD, lambda: 1 / WORLD.rank).mat, MODEL.B, MODEL.C, T)


for name in sys.argv[1:]:
    globals()[name]()
