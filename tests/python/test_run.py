"""Running the command from Python: launchers, exit statuses and temporary files."""

import os
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from oracles import random_model
from programs import SOURCES, finish, run, start

import pdre
from pdre import plotting

MODEL = random_model()


def test_scalars_and_a_launcher_of_ones_own(tmp_path: Path) -> None:
    launcher = f"env PLANNED={{ranks}} {os.environ['PDRE_MPIEXEC']} -n {{ranks}}"
    with pdre.solve(-1, 1, 1, 1, R=4, ranks=3, launcher=launcher, output=tmp_path / "a b.h5") as r:
        assert r.file.attrs["ranks"] == 3
        assert r.cost([1]) == pytest.approx(0.419178374, abs=1e-9)
        assert r.gain(0)[0, 0] == pytest.approx(0.104794594, abs=1e-9)
    assert os.listdir(tmp_path) == ["a b.h5"]


both_ways = pytest.mark.parametrize("command", [None, os.environ["PDRE_COMMAND"]], ids=["", "file"])


@both_ways
def test_vectors_unused_options_and_a_temporary_result(command: str | None) -> None:
    unused = {"dre_mass_ksp_rtol": 0.1}
    with pytest.warns(UserWarning, match="-dre_mass_ksp_rtol"):
        result = pdre.solve(MODEL.A, MODEL.B[:, 0], MODEL.C[0], 1, options=unused, command=command)
    with result:
        assert result.gain(0).shape == (1, 12)
    assert result.path is None or not Path(result.path).parent.exists()


def test_bad_input_carries_the_message_alone() -> None:
    with pytest.raises(pdre.InputError) as caught:
        pdre.solve(MODEL.A, MODEL.B, MODEL.C, 1, R=-MODEL.R, ranks=2)
    assert "definite" in str(caught.value) and "\n" not in str(caught.value)
    assert "model.h5" not in str(caught.value)


@both_ways
def test_a_zero_solution_at_more_times_than_a_command_line_holds(command: str | None) -> None:
    times = np.linspace(0, 1, 9001)
    with pdre.solve(MODEL.A, MODEL.B, 0 * MODEL.C, 1, times=times, command=command) as result:
        assert np.array_equal(result.t, times)
        assert result.factor(1e-5).shape == (12, 0) and result.cost(np.ones(12)) == 0
        assert np.array_equal(result.gain(1e-5), np.zeros((2, 12)))
        assert plotting.plot(result).axes[2].texts[0].get_text() == "the gain is zero"


@pytest.mark.parametrize("A", [1j * MODEL.A, "A.mtx", np.zeros((2, 2, 2))])
def test_what_is_no_real_matrix(A: object) -> None:
    with pytest.raises(pdre.InputError, match="A (is|has)"):
        pdre.solve(A, MODEL.B, MODEL.C, 1)


def test_not_converged_is_never_silent(tmp_path: Path, capsys: pytest.CaptureFixture[str]) -> None:
    path = tmp_path / "short.h5"
    with pytest.raises(pdre.NotConvergedError, match="DIVERGED_MAX_IT") as caught:
        pdre.run(["-model", "convdiff2d", "-model_grid", 10, "-dre_max_it", 2], path)
    assert caught.value.result.error_estimate > 1e-6
    with pytest.raises(pdre.NotConvergedError):
        pdre.open(path)
    with pdre.open(path, check=False) as result:
        assert not result.converged and "NOT CONVERGED" in repr(result)
        assert "NOT CONVERGED" in plotting.plot(result).texts[0].get_text()
    assert plotting.main([str(path), "--dpi", "30"]) == 3
    assert "did not converge" in capsys.readouterr().err
    assert (tmp_path / "short.png").read_bytes().startswith(b"\x89PNG")


def test_stopped_with_a_checkpoint(tmp_path: Path) -> None:
    stop = ["-dre_checkpoint", tmp_path / "state.h5", "-dre_wall_time", 1e-9]
    with pytest.raises(pdre.StoppedError, match="-dre_resume"):
        pdre.run(["-model", "convdiff2d", *stop], tmp_path / "result.h5")


@pytest.mark.parametrize(
    "script, message",
    [
        ("import sys; sys.exit('no allocation')", "no allocation\n.* status 1"),
        ("import os; os.kill(os.getpid(), 9)", "killed by signal 9"),
        ("pass", "wrote no result"),
    ],
)
def test_a_failing_launcher_never_yields_an_older_result(
    tmp_path: Path, script: str, message: str
) -> None:
    (tmp_path / "old.h5").write_text("an earlier result")
    with pytest.raises(pdre.SolveError, match=message):
        pdre.run([], tmp_path / "old.h5", launcher=[sys.executable, "-c", script])


def test_missing_programs(tmp_path: Path) -> None:
    with pytest.raises(pdre.SolveError, match="PDRE_COMMAND"):
        pdre.run([], tmp_path / "result.h5", command=tmp_path / "absent")
    with pytest.raises(pdre.SolveError, match="cannot start"):
        pdre.run([], tmp_path / "result.h5", launcher=[str(tmp_path / "absent")])


def test_a_result_is_seen_though_stat_is_stale(tmp_path, monkeypatch) -> None:
    """As on NFS, where another node has replaced the file."""
    path = tmp_path / "result.h5"
    path.write_text("an earlier result")
    stat, cached = os.stat, os.stat(path)

    def stale(name, **more):
        return cached if str(name) == str(path) else stat(name, **more)

    monkeypatch.setattr(os, "stat", stale)
    with pdre.run(["-model", "convdiff2d", "-model_grid", 3], path) as result:
        assert result.n == 9


SLOW_TO_SAVE = """
import os, signal, sys, time
for number in signal.SIGTERM, signal.SIGUSR1:
    signal.signal(number, lambda *_: stops.append(1))
stops = []
open(f"ready{os.getpid()}", "w").close()
while not stops:
    time.sleep(0.01)
time.sleep(1.5)  # Longer than mpirun waits after SIGTERM or SIGINT.
open(f"saved{os.getpid()}", "w").close()
os._exit(4)
"""


@pytest.mark.parametrize("number, raised", [
    (signal.SIGINT, "KeyboardInterrupt"), (signal.SIGTERM, "StoppedError")])
def test_a_stop_leaves_the_ranks_time_for_their_checkpoint(tmp_path, number, raised) -> None:
    program = f"""if True:
        import signal, sys, pdre
        signal.signal(signal.SIGINT, signal.default_int_handler)
        pdre.run(["-c", {SLOW_TO_SAVE!r}, "-dre_checkpoint", "state.h5"], "result.h5", ranks=2,
                 launcher={os.environ["PDRE_MPIEXEC"]!r}, command=sys.executable)"""
    process = start("-c", program, cwd=tmp_path, start_new_session=True)
    while len(list(tmp_path.glob("ready*"))) < 2 and process.poll() is None:
        time.sleep(0.02)
    os.killpg(process.pid, number)  # As a terminal does, or `timeout`.
    assert raised in finish(process, succeeds=False)
    assert list(tmp_path.glob("saved*"))


def test_the_sources_alone_solve_and_nothing_starts_mpi(tmp_path) -> None:
    run("-c", """if True:
        import sys, pdre, pytest
        with pdre.Solver(-1, 1, 1, R=9).solve(1, R=4, output="result.h5") as result:
            assert abs(result.cost([1]) - 0.419178374) < 1e-8
        with pytest.raises(pdre.InputError, match="is a function.*compiled module"):
            pdre.solve(-1, 1, 1, 1, A_terms=[1], A_coefficients=abs)
        assert "petsc4py" not in sys.modules""", package=SOURCES, cwd=tmp_path)
    run("-c", """if True:
        import pdre
        assert pdre.open("result.h5").gain(0.1234).shape == (1, 1)
        assert not any(name in open("/proc/self/maps").read() for name in ("petsc", "libpdre"))""",
        cwd=tmp_path)


def test_a_slurm_step_without_pmi() -> None:
    """What `srun --pty bash` sets. Open MPI 4 aborts there unless it is started by a launcher."""
    step = {"SLURM_JOBID": "5", "SLURM_NODELIST": "localhost", "SLURM_STEP_ID": "0",
            "SLURM_STEP_NUM_TASKS": "4"}
    run("-c", """if True:
        import os, pdre
        for command in None, os.environ["PDRE_COMMAND"]:
            assert abs(pdre.solve(-1, 1, 1, 1, R=4, command=command).cost([1]) - 0.419178374) < 1e-8
        assert os.system("test $SLURM_STEP_ID = 0") == 0""", env=step)


def test_a_name_that_nfs_remembers_as_missing(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    """It does until the folder is opened."""
    path, opened, real_open = tmp_path / "result.h5", [], os.open
    pdre.solve(-1, 1, 1, 1, output=path).close()
    monkeypatch.setattr(os, "open", lambda name, *how: opened.append(name) or real_open(name, *how))
    monkeypatch.setattr(os.path, "exists", lambda _: str(tmp_path) in opened)
    with pdre.open(path) as result:
        assert result.converged


def test_a_temporary_result_is_closed_before_it_is_deleted(monkeypatch: pytest.MonkeyPatch) -> None:
    """NFS would keep it under another name, and its folder could not be removed."""
    result = pdre.solve(-1, 1, 1, 1, command=os.environ["PDRE_COMMAND"])
    file, was_open, unlink = result.file, [], os.unlink
    monkeypatch.setattr(
        os, "unlink", lambda *name, **where: was_open.append(bool(file)) or unlink(*name, **where))
    result.close()
    assert was_open == [False]
