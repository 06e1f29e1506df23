"""Files of each format version, which every later release has to open.

`python3 test_kept_files.py FOLDER` writes those that the folder lacks, with the pdre on the PATH.
It is for a new format version: a file that has been released is never made again.
"""
import re
import shutil
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import linalg

from kept_runs import FIRST, RUNS

KEPT = Path(__file__).resolve().parents[1] / "io" / "version1"
# By the start of their file names.
ALL = {"": FIRST, **{f"{name}_": run for name, run in RUNS.items()}}
every_run = pytest.mark.parametrize("stem", ALL, ids=["first", *RUNS])


def as_control(run):
    system = {"E": np.eye(len(run.system["A"])), **run.system}
    if run.form == "filter":
        system.update(A=system["A"].T, E=system["E"].T, B=system["C"].T, C=system["B"].T)
    return system


def wanted_x(run, times, reference):
    system = as_control(run)
    if np.isfinite(times[-1]):
        return reference(times, **system)
    A, B, C, E, R = (system[name] for name in "ABCER")
    A, C = np.linalg.solve(E.T, A.T).T, np.linalg.solve(E.T, C.T).T
    return linalg.solve_continuous_are(A, B, C.T @ C, R)[None]


def gain_of(run, X):
    system = as_control(run)
    return np.linalg.solve(system["R"], system["B"].T @ X @ system["E"])


def assert_close(found, wanted, tolerance):
    assert found.shape == wanted.shape
    assert np.linalg.norm(found - wanted) <= tolerance * np.linalg.norm(wanted)


def assert_solves(run, file, reference, tolerance):
    """X and the gain at every stored time, read as the documentation says."""
    V, EtV, wanted = file["V"][()], file["gain/EtV"][()], wanted_x(run, file["t"][()], reference)
    for Y, factor, X in zip(file["Y"][()], file["gain/factor"][()], wanted, strict=True):
        assert_close(V @ Y @ V.T, X, tolerance + run.time_error)
        assert_close(factor @ EtV.T, gain_of(run, X), 3 * tolerance + run.time_error)


def resume(pdre, stem, *options, ranks):
    """The result of going on from a kept checkpoint, of which no step may be done again."""
    run = ALL[stem]
    shutil.copyfile(KEPT / f"{stem}checkpoint.h5", pdre.folder / "checkpoint.h5")
    with h5py.File(KEPT / f"{stem}checkpoint.h5") as file:
        steps, seconds = file["history/iteration"][:], file["history/seconds"][:]
    result = pdre.solve(*pdre.save(**run.system), *run.words, *options, ranks=ranks)
    assert f"after step {steps[-1]}\n" in result.run.stdout
    new_steps = re.findall(r"^ *(\d+)  columns", result.run.stdout, re.MULTILINE)
    assert all(int(step) > steps[-1] for step in new_steps), result.run.stdout
    assert list(result["history/seconds"][:len(seconds)]) == list(seconds)
    assert "began again" not in result.attrs["notes"]
    return result


@every_run
def test_a_kept_result_is_as_the_documentation_says(reference, stem):
    with h5py.File(KEPT / f"{stem}result.h5") as file:
        assert (file.attrs["format_version"], file.attrs["converged"]) == (1, 1)
        assert_solves(ALL[stem], file, reference, ALL[stem].tolerance)


@every_run
def test_the_command_opens_a_kept_result(pdre, reference, stem):
    run, path = ALL[stem], KEPT / f"{stem}result.h5"
    result = pdre.solve("-result", path, "-lqr_x0", "ones") if run.form == "control" \
        else pdre.solve("-result", path, ranks=2)
    assert_solves(run, result, reference, run.tolerance)
    with h5py.File(path) as file:
        for name in ("reason", "error_estimate", "iterations", "form", "method", "options"):
            assert result.attrs[name] == file.attrs[name]
        names = []
        file.visit(names.append)
        for name in names:
            if isinstance(file[name], h5py.Dataset):
                size = np.abs(np.nan_to_num(file[name][()], posinf=0)).max(initial=0)
                np.testing.assert_allclose(result[name], file[name][()], rtol=0, atol=1e-12 * size,
                                           err_msg=name)
    if run.form == "control":
        x0, X = as_control(run)["E"].sum(axis=1), wanted_x(run, result.t, reference)[-1]
        allowed = (run.tolerance + run.time_error) * np.linalg.norm(X) * (x0 @ x0)
        assert abs(result["lqr/cost"] - x0 @ X @ x0) <= allowed


@pytest.mark.parametrize("stem", ["", "finished_", "rational_", "balanced_", "filter_", "dense_"])
def test_a_kept_result_gives_x_between_its_stored_times(pdre, reference, stem):
    import pdre as package

    run, path = ALL[stem], KEPT / f"{stem}result.h5"
    result = pdre.solve("-result", path, "-dre_times", 0.6)
    assert list(result.t) == [0, 0.6, 1]
    assert_solves(run, result, reference, run.tolerance)
    with package.open(path) as opened:
        assert_close(opened.X(0.6) @ np.eye(opened.n), result.X[1], 1e-9)


@every_run
def test_the_python_package_opens_a_kept_result(reference, stem):
    import pdre as package

    run = ALL[stem]
    with package.open(KEPT / f"{stem}result.h5") as result:
        assert result.converged and (result.form, result.n) == (run.form, len(run.system["A"]))
        for t, X in zip(result.t, wanted_x(run, result.t, reference)):
            Z = result.factor(t)
            for found in (result.X(t) @ np.eye(result.n), Z @ Z.T):
                assert_close(found, X, run.tolerance + run.time_error)
            gain = result.gain(t).T if run.form == "filter" \
                else result.gain(result.final_time - t if np.isfinite(t) else 0)
            assert_close(gain, gain_of(run, X), 3 * run.tolerance + run.time_error)


@every_run
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_kept_checkpoint_is_resumed(pdre, reference, stem, ranks):
    run = ALL[stem]
    result = resume(pdre, stem, ranks=ranks)
    assert_solves(run, result, reference, run.tolerance)
    if run.time_error and stem != "dense_":  # The same steps make the same error.
        with h5py.File(KEPT / f"{stem}result.h5") as file:
            V, Y = file["V"][:], file["Y"][:]
        assert result.error(V @ Y @ V.T) < 2 * run.tolerance


@pytest.mark.parametrize("stem, ranks", [
    ("", 2), ("finished_", 1), ("series_", 1), ("balanced_", 1), ("infinite_finished_", 2)])
def test_a_kept_basis_is_extended_to_a_tighter_tolerance(pdre, reference, stem, ranks):
    assert_solves(ALL[stem], resume(pdre, stem, "-dre_rtol", 1e-8, ranks=ranks), reference, 1e-8)


def has_come_far_enough(run, checkpoint):
    with h5py.File(checkpoint) as file:
        stored = max((np.count_nonzero(series["shapes"][:, 0])
                      for series in file.get("series", {}).values()), default=0)
        return max(file["history/iteration"], default=0) >= run.stopped_at and stored >= run.stored


def write(command, stem, folder):
    run, checkpoint = ALL[stem], command.folder / "checkpoint.h5"
    words = (*command.save(**run.system), *run.words)
    if run.stopped_at or run.stored:
        while not (checkpoint.exists() and has_come_far_enough(run, checkpoint)):
            command(*words, "-dre_wall_time", 1e-9, status=4)
    else:
        command(*words)
    shutil.copyfile(checkpoint, folder / f"{stem}checkpoint.h5")
    shutil.copyfile(command.solve(*words).path, folder / f"{stem}result.h5")


if __name__ == "__main__":
    sys.path.append(str(Path(__file__).resolve().parents[1]))
    from conftest import Command

    for missing in ALL:
        if not (Path(sys.argv[1]) / f"{missing}result.h5").exists():
            with tempfile.TemporaryDirectory() as scratch:
                write(Command(Path(scratch), "pdre"), missing, Path(sys.argv[1]))
