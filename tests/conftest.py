"""Fixtures for the end-to-end tests: the command on any number of ranks, and a dense reference."""
import atexit
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import h5py  # noqa: E402
import numpy as np  # noqa: E402
import pytest  # noqa: E402
from scipy import io, sparse  # noqa: E402
from scipy.integrate import solve_ivp  # noqa: E402

ROOT = Path(__file__).resolve().parents[1]
COMMAND = Path(os.environ.get("PDRE_COMMAND", ROOT / "build/bin/pdre")).resolve()
MPIEXEC = os.environ.get("PDRE_MPIEXEC", "mpirun")

# The Python package of this build, and what it is to run.
sys.path.insert(0, str(COMMAND.parents[1] / "python"))
os.environ.update(PDRE_COMMAND=str(COMMAND), PDRE_MPIEXEC=MPIEXEC, PDRE_LAUNCHER="")

for setting in (ROOT / "tests/support/environment.txt").read_text().splitlines():
    if setting and not setting.startswith("#"):
        os.environ.setdefault(*setting.split("=", 1))

# Isolated singletons of Open MPI all use one folder, which each removes when it ends.
MPI_FOLDER = os.environ["OMPI_MCA_orte_tmpdir_base"] = tempfile.mkdtemp(prefix="pdre-mpi-")
atexit.register(shutil.rmtree, MPI_FOLDER, ignore_errors=True)


@dataclass
class Run:
    """A finished run of a program."""

    status: int
    stdout: str
    stderr: str

    @property
    def messages(self):
        """The command's own lines on standard error, without those of mpirun."""
        lines = self.stderr.replace("\0", "").splitlines()  # Open MPI 5 ends its own with a NUL.
        return [line for line in lines if line.startswith("pdre:")]


class Command:
    """Runs pdre in a folder of its own. Arguments may be numbers or paths."""

    def __init__(self, folder, path=COMMAND):
        self.folder, self.path = folder, path

    def words(self, *arguments, ranks=1):
        launcher = [MPIEXEC, "-n", str(ranks)] if ranks > 1 else []
        return [*launcher, str(self.path), *map(str, arguments)]

    def start(self, *arguments, ranks=1, env=None, **popen):
        """The running process, which leads a session of its own."""
        return subprocess.Popen(
            self.words(*arguments, ranks=ranks), cwd=self.folder, text=True, errors="replace",
            env={**os.environ, **(env or {})}, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
            stderr=subprocess.PIPE, start_new_session=True, **popen)

    def __call__(self, *arguments, status=0, timeout=300, **start):
        """Runs to the end and asserts the exit status, unless that is None."""
        process = self.start(*arguments, **start)
        try:
            stdout, stderr = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            process.terminate()  # mpirun passes this on to the ranks.
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)
            raise
        assert status is None or process.returncode == status, stdout + stderr
        assert "PETSC ERROR" not in stdout + stderr, stdout + stderr
        return Run(process.returncode, stdout, stderr)

    def refuses(self, *arguments, **start):
        """Asserts status 2 and a single message, and returns that."""
        run = self(*arguments, status=2, **start)
        assert len(run.messages) == 1, run.stderr
        return run.messages[0]

    def solve(self, *arguments, output="result.h5", **start):
        """Runs with -output, and returns the Result."""
        run = self(*arguments, "-output", output, **start)
        return Result(self.folder / output, run)

    def save(self, name="model.mat", **matrices):
        """Writes a MAT file, and returns the options that give each matrix to the command."""
        io.savemat(self.folder / name, {
            key: sparse.csc_matrix(value) if key in ("A", "E") else value
            for key, value in matrices.items()})
        return [word for key in matrices for word in (f"-{key}", f"{name}:{key}")]


class Result:
    """A result file, small enough for dense X, and the run that wrote it."""

    def __init__(self, path, run):
        self.path, self.run = path, run
        with h5py.File(path, "r") as file:
            self.t, self.V, self.Y = file["t"][:], file["V"][:], file["Y"][:]
            self.attrs = {key: value.decode() if isinstance(value, bytes) else value
                          for key, value in file.attrs.items()}

    def __getitem__(self, name):
        with h5py.File(self.path, "r") as file:
            return file[name][()]

    @property
    def X(self):
        return self.V @ self.Y @ self.V.T

    def error(self, wanted):
        """The largest relative Frobenius error of X at a stored time; absolute where X is zero."""
        assert len(wanted) == len(self.t)
        return np.max([np.linalg.norm(x - w) / (np.linalg.norm(w) or 1)
                       for x, w in zip(self.X, wanted)])


def dense_solution(times, A, B, C, E=None, Q=None, R=None, Z0=None, X0=None):
    """X at the ascending times by Runge-Kutta steps on the full equation, to about 1e-10."""
    def dense(matrix, default=None):
        matrix = default if matrix is None else matrix
        return matrix.toarray() if sparse.issparse(matrix) else np.atleast_2d(matrix)

    A, B, C = dense(A), dense(B), dense(C)
    n = len(A)
    E, Q, R = dense(E, np.eye(n)), dense(Q, np.eye(len(C))), dense(R, np.eye(B.shape[1]))
    Z0 = dense(Z0, np.zeros((n, 1)))
    X0 = dense(X0, Z0 @ Z0.T)
    A, C = np.linalg.solve(E.T, A.T).T, np.linalg.solve(E.T, C.T).T
    S, W = B @ np.linalg.solve(R, B.T), C.T @ Q @ C

    def slope(_, x):
        X = x.reshape(n, n)
        return (A.T @ X + X @ A - X @ S @ X + W).ravel()

    scale = max(np.abs(W).max() * times[-1], np.abs(X0).max())
    steps = solve_ivp(slope, (0, times[-1]), X0.ravel(), "DOP853", times, rtol=1e-12,
                      atol=1e-16 * scale)
    assert steps.success
    return steps.y.T.reshape(-1, n, n)


@pytest.fixture
def pdre(tmp_path):
    """`pdre("-model", "heat1d", ranks=2, status=0)`; see Command for the rest."""
    return Command(tmp_path)


@pytest.fixture
def program(tmp_path):
    """`program("example_minimal")` is like `pdre` for another program of the build."""
    return lambda name: Command(tmp_path, COMMAND.parent / name)


@pytest.fixture
def reference():
    """`reference(times, A=..., B=..., C=...)`; see dense_solution."""
    return dense_solution


@pytest.fixture
def small_system():
    """Convection and diffusion on 24 points, as keywords for `pdre.save` and `reference`."""
    n, random = 24, np.random.default_rng(1)
    return {"A": 25 * np.eye(n, k=-1) - 40 * np.eye(n) + 15 * np.eye(n, k=1),
            "B": random.standard_normal((n, 2)), "C": random.standard_normal((3, n)),
            "Z0": random.standard_normal((n, 1))}
