"""Results of the command, read by the package and compared with dense Runge–Kutta solutions."""

import dataclasses
import math
import os
import shutil
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from oracles import Array, Model, integrate, random_model, relative_error

import pdre
import pdre._arrays
from pdre import plotting

MODEL = random_model()
T = 1.5
X0 = np.linspace(-1, 2, len(MODEL.A))
TIMES = (0, 1e-5, 0.3, 0.7771, T)  # Stored, and between.


def solve(model: Model, final_time: float, *names: str, **settings: Any) -> pdre.Result:
    more = {name: getattr(model, name) for name in names}
    A, E = scipy.sparse.csc_matrix(model.A), scipy.sparse.coo_matrix(model.E)
    return pdre.solve(A, model.B, model.C, final_time, E=E, rtol=1e-9, **more, **settings)


@pytest.fixture(scope="module")
def regulator() -> Iterator[pdre.Result]:
    with solve(MODEL, T, "Q", "R", "N", "D", "Z0", steps=5, lqr_x0=X0, ranks=2) as result:
        yield result


@pytest.fixture(scope="module")
def exact() -> Callable[[float], Array]:
    return MODEL.riccati(T)


def panel_titles(result: pdre.Result) -> list[str]:
    return [axes.get_title().split(":")[0] for axes in plotting.plot(result).axes]


@pytest.mark.parametrize("t", TIMES)
def test_x_and_gain_at_any_time(
    regulator: pdre.Result, exact: Callable[[float], Array], t: float
) -> None:
    z = regulator.factor(t)
    assert relative_error(z @ z.T, exact(t)) < 1e-8
    assert relative_error(regulator.X(t) @ np.eye(regulator.n), exact(t)) < 1e-8
    assert relative_error(regulator.X(t).T @ X0, exact(t) @ X0) < 1e-8
    assert relative_error(regulator.gain(t), MODEL.gain(exact(T - t))) < 1e-8


def test_an_array_of_times(regulator: pdre.Result, exact: Callable[[float], Array]) -> None:
    times = np.array([[T - 1e-7, 0.3, 0.1234], [T, 1.1, 0]])
    gains = regulator.gain(times)
    assert gains.shape == (2, 3, 2, 12)
    for index in np.ndindex(times.shape):
        assert relative_error(gains[index], MODEL.gain(exact(T - times[index]))) < 1e-8
    assert regulator.gain([0.5]).shape == (1, 2, 12)
    assert regulator.gain([]).shape == (0, 2, 12)


@pytest.mark.parametrize("room, most_passes", [(1 << 20, 100), (4000, 100), (100, 400)])
def test_a_control_loop_needs_few_passes_over_the_basis(
    regulator, exact, monkeypatch, room, most_passes
) -> None:
    """With room for all pieces of the table, for two, and for none."""
    passes, slabs = [], pdre._arrays.Tall._slabs
    with pdre.open(regulator.path) as result:
        result.gain(0.1)
        monkeypatch.setattr(pdre._arrays.Tall, "_slabs", lambda s: passes.append(1) or slabs(s))
        result._gains._expanded.capacity = room
        for t in np.linspace(0, T, 400):
            gain = result.gain(t)
            assert relative_error(gain, MODEL.gain(exact(T - t))) < 1e-8
            gain[:] = np.nan  # It is the caller's own.
    assert most_passes / 10 < len(passes) <= most_passes


def test_gains_of_a_stiff_model_between_stored_times(tmp_path: Path) -> None:
    """Against a second solve that stores those times."""
    model = ["-model", "convdiff2d", "-model_grid", "20", "-dre_all_times"]
    times = np.sort(np.r_[np.geomspace(1e-7, 0.9, 20), np.linspace(0.013, 0.987, 20)])
    stored = ["-dre_rtol", "1e-9", "-dre_times", ",".join(map(repr, times.tolist()))]
    with pdre.run(model, tmp_path / "a.h5") as result:
        with pdre.run(model + stored, tmp_path / "b.h5") as reference:
            wanted = reference.file["gain/factor"][1:-1] @ reference.file["gain/EtV"][()].T
        assert max(map(relative_error, result.gain(1 - times), wanted)) < 1e-6


def test_cost_is_what_the_feedback_achieves(regulator: pdre.Result) -> None:
    m, start = MODEL, 0.4

    def slope(state: Array) -> Array:
        x, time = state[:-2], state[-2]
        u = -regulator.gain(min(time, T)) @ x
        y = m.C @ x + m.D @ u
        running = y @ m.Q @ y + 2 * y @ m.N @ u + u @ m.R @ u
        return np.r_[np.linalg.solve(m.E, m.A @ x + m.B @ u), 1, running]

    end = integrate(slope, np.r_[X0, start, 0], T - start, rtol=1e-8)(T - start)
    achieved = end[-1] + np.sum((m.Z0.T @ m.E @ end[:-2]) ** 2)
    assert regulator.cost(X0, start) == pytest.approx(achieved, rel=1e-6)
    assert regulator.cost(X0) == pytest.approx(regulator.file["lqr/cost"][()], rel=1e-8)


@pytest.mark.parametrize("rows", [1, 5])
def test_a_basis_larger_than_a_slab(
    regulator: pdre.Result,
    exact: Callable[[float], Array],
    monkeypatch: pytest.MonkeyPatch,
    rows: int,
) -> None:
    monkeypatch.setattr(pdre._arrays, "SLAB_BYTES", 8 * rows * 12)
    with pdre.open(regulator.path) as result:
        assert relative_error(result.X() @ X0, exact(T) @ X0) < 1e-8
        assert relative_error(result.gain(0), MODEL.gain(exact(T))) < 1e-8


def test_plotted_values(regulator: pdre.Result, exact: Callable[[float], Array]) -> None:
    _, rank, gains, inputs, *_ = plotting.plot(regulator).axes
    for t, count in rank.lines[-1].get_xydata():
        values = np.linalg.eigvalsh(exact(t))
        assert count == np.sum(values > 1e-2 * values.max())
    for tau, norm in gains.lines[1].get_xydata():
        assert norm == pytest.approx(np.linalg.norm(MODEL.gain(exact(T - tau))[1]))
    assert inputs.lines[0].get_ydata()[0] == pytest.approx(-(MODEL.gain(exact(T)) @ X0)[0])


def test_a_warning_where_the_tolerance_does_not_hold(tmp_path: Path) -> None:
    model = ["-model", "convdiff2d", "-model_grid", "60", "-dre_steps", "4", "-dre_rtol", "1e-4"]
    with pdre.run([*model, "-dre_all_times", "0"], tmp_path / "rough.h5") as rough:
        assert rough.early_error_estimate > 1e-4
        for early in lambda: rough.X(0.01), lambda: rough.gain(0.99):
            with pytest.warns(UserWarning, match="-dre_all_times"):
                early()
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            rough.X(0), rough.X(0.25), rough.gain(0.01), rough.gain(0.75)
            with pdre.run(model, tmp_path / "all.h5") as held:
                held.X(0.01)


def test_kalman_gain() -> None:
    m = MODEL
    dual = Model(m.A.T, m.E.T, m.C.T, m.B.T, 0 * m.D.T, m.R, m.Q, 0 * m.N.T, m.Z0)
    covariance = dual.riccati(T)
    with solve(m, T, "Z0", Q=m.R, R=m.Q, form="filter", times=[0.3, 1]) as result:
        assert list(result.t) == [0, 0.3, 1, T]
        for t, of_array in zip(TIMES, result.gain(TIMES), strict=True):
            want = m.E @ covariance(t) @ m.C.T @ np.linalg.inv(m.Q)
            assert relative_error(of_array, want) < 1e-8
            assert relative_error(result.gain(t), want) < 1e-8
        with pytest.raises(ValueError, match="filter"):
            result.cost(X0)
        assert "Kalman gain" in panel_titles(result)


def test_infinite_horizon() -> None:
    m = MODEL
    A, C = m.A @ np.linalg.inv(m.E), m.C @ np.linalg.inv(m.E)
    want = scipy.linalg.solve_continuous_are(A, m.B, C.T @ m.Q @ C, m.R)
    with solve(m, math.inf, "Q", "R") as result:
        assert relative_error(result.X() @ np.eye(result.n), want) < 1e-8
        for gain in result.gain(), result.gain(3.0), result.gain([0, 1])[1]:
            assert relative_error(gain, np.linalg.solve(m.R, m.B.T @ want @ m.E)) < 1e-8
        assert result.cost(X0) == pytest.approx(X0 @ m.E.T @ want @ m.E @ X0)
        assert "Eigenvalues of $X$" in panel_titles(result)


def test_a_result_without_a_reduced_model_is_interpolated_with_a_warning(tmp_path: Path) -> None:
    plain = dataclasses.replace(MODEL, D=0 * MODEL.D, N=0 * MODEL.N)
    options = {"dre_type": "splitting", "dre_dt": 0.0025}
    path = tmp_path / "stepped.h5"
    solve(plain, 0.05, "Q", "R", "Z0", steps=20, options=options, output=path).close()
    with h5py.File(path, "r+") as file:
        del file["reduced"]
    with pdre.open(path) as result:
        with pytest.warns(UserWarning, match="interpolated"):
            gain = result.gain(0.0205)
        assert relative_error(gain, plain.gain(plain.riccati(0.05)(0.0295))) < 1e-3
        assert "Error, time stepping apart" in panel_titles(result)


def test_wrong_questions(regulator: pdre.Result) -> None:
    for t in -0.1, 1.001 * T, math.nan, [0.5, 2 * T]:
        with pytest.raises(ValueError, match="outside the horizon"):
            regulator.gain(t)
    with pytest.raises(TypeError, match="changes with time"):
        regulator.gain()
    with pytest.raises(ValueError, match="12 states"):
        regulator.cost(X0[1:])
    with pdre.open(regulator.path) as result:
        operator = result.X()
    for question in result.factor, lambda: result.gain(0.1), lambda: operator @ X0:
        with pytest.raises(ValueError, match="closed"):
            question()


def test_wrong_files(regulator: pdre.Result, tmp_path: Path) -> None:
    path = tmp_path / "file.h5"
    with pytest.raises(FileNotFoundError):
        pdre.open(path)
    path.write_bytes(Path(regulator.path).read_bytes()[:3000])
    with pytest.raises(pdre.InputError, match="cannot be read"):
        pdre.open(path)
    h5py.File(path, "w").close()
    with pytest.raises(pdre.InputError, match="not a result"):
        pdre.open(path)
    shutil.copy(regulator.path, path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 5
    with pytest.raises(pdre.InputError, match="version 5"):
        pdre.open(path)
    assert plotting.main([str(path)]) == 2


@pytest.mark.parametrize("code, said", [(37, "12"), (524, "12"), (11, "is locked by")])
def test_a_file_system_without_locks(
    regulator: pdre.Result, tmp_path: Path, code: int, said: str
) -> None:
    """Error 11 is a lock that works, and is held."""
    mock, mark = tmp_path / "flock.so", "flock was called"
    source = f"""#include <errno.h>
        #include <stdio.h>
        int flock(int file, int operation) {{
            fputs("{mark}", stderr);
            errno = {code};
            return -1;
        }}"""
    subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-", "-o", mock], input=source.encode(),
                   check=True)
    environment = {**os.environ, "LD_PRELOAD": str(mock)}
    environment["PYTHONPATH"] = str(Path(pdre.__file__).parents[1])
    environment.pop("HDF5_USE_FILE_LOCKING", None)
    program = f"import pdre; print(pdre.open({regulator.path!r}).gain(0.1).shape[1])"
    run = subprocess.run([sys.executable, "-c", program], env=environment, text=True,
                         capture_output=True)
    assert mark in run.stderr
    assert said in (run.stderr if code == 11 else run.stdout)


def test_the_kept_file_of_version_one() -> None:
    """Just beside a stored time, the reduced equation must give what was stored."""
    with pdre.open(Path(__file__).parents[1] / "io" / "version1" / "result.h5") as result:
        assert list(result.t) == [0, 0.25, 0.5, 0.75, 1]
        assert relative_error(result.gain(0.25 + 1e-12), result.gain(0.25)) < 1e-6
