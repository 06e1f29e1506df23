"""Stopping and resuming the command, with real signals, kills, limits and a full disk."""
import os
import re
import resource
import shlex
import shutil
import signal
import subprocess
import time
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
RESUME = ("-dre_checkpoint", "checkpoint.h5", "-dre_resume")
ALWAYS = ("-dre_checkpoint_interval", 0)
AT_ONCE = ("-dre_wall_time", 1e-9)
# Some thirty steps, which leave a signal time to arrive.
MODEL = ("-model", "convdiff2d", "-model_grid", 40, "-dre_steps", 10, "-dre_basis", "extended")
solved_once = {}


@pytest.fixture
def small(pdre, small_system):
    return (*pdre.save(**small_system), "-dre_steps", 4)


@pytest.fixture
def straight(pdre):
    """The result for MODEL without any interruption."""
    if "result" not in solved_once:
        solved_once["result"] = pdre.solve(*MODEL, output="straight.h5")
    return solved_once["result"]


def steps_in(output):
    return [int(step) for step in re.findall(r"^ *(\d+)  columns", output, re.MULTILINE)]


def read_until(process, words):
    lines = []
    for line in process.stdout:
        lines.append(line)
        if words in line:
            return "".join(lines)
    pytest.fail(f"no '{words}' in: {''.join(lines)}{process.stderr.read()}")


def ranks_of(process):
    """The process ids of the ranks under mpirun."""
    tasks = Path(f"/proc/{process.pid}/task").iterdir()
    return sorted(int(pid) for task in tasks for pid in (task / "children").read_text().split())


def distance(result, other):
    """The largest relative difference of X x at a stored time, for a few vectors x."""
    x = np.random.default_rng(0).standard_normal((len(result.V), 4))
    a, b = (r.V @ (r.Y @ (r.V.T @ x)) for r in (result, other))
    return np.max(np.linalg.norm(a - b, axis=(1, 2)) / np.linalg.norm(b, axis=(1, 2)))


@pytest.mark.parametrize("number, ranks, to_one_rank, later_ranks", [
    (signal.SIGTERM, 1, False, 2), (signal.SIGTERM, 2, True, 1), (signal.SIGUSR1, 2, False, 1)])
def test_a_signal_stops_the_run_and_no_step_is_redone(
        pdre, straight, number, ranks, to_one_rank, later_ranks):
    process = pdre.start(*MODEL, *RESUME, "-output", "result.h5", ranks=ranks)
    output = read_until(process, "  columns")
    os.kill(ranks_of(process)[-1] if to_one_rank else process.pid, number)
    output += process.stdout.read()
    assert process.wait(60) == 4, output + process.stderr.read()
    assert not (pdre.folder / "result.h5").exists()

    resumed = pdre.solve(*MODEL, *RESUME, ranks=later_ranks)
    assert steps_in(resumed.run.stdout)[0] > steps_in(output)[-1]
    assert resumed["history/iteration"][0] == steps_in(output)[0]
    assert distance(resumed, straight) < 2e-6


def test_kills_during_writes_never_damage_the_checkpoint(pdre, straight):
    def partial_files():
        return list(pdre.folder.glob("checkpoint.h5.pdre-partial-*"))

    left_behind = 0
    for delay in (0, 0.0005, 0.001, 0.002):
        process = pdre.start(*MODEL, *RESUME, *ALWAYS)
        read_until(process, "written in")
        while not partial_files() and process.poll() is None:
            pass
        time.sleep(delay)
        process.kill()
        assert "pdre:" not in process.communicate()[1]
        left_behind += len(partial_files())
    assert left_behind > 0, "no kill came during a write"
    resumed = pdre.solve(*MODEL, *RESUME)
    assert "resuming" in resumed.run.stdout and not partial_files()
    assert distance(resumed, straight) < 2e-6


def test_the_slurm_script_is_requeued_until_it_is_done(pdre, small, small_system, reference):
    mocks = pdre.folder / "bin"
    mocks.mkdir()
    for name, body in (("srun", 'exec "$@"'), ("scontrol", 'echo "$@" > requeued')):
        (mocks / name).write_text(f"#!/bin/sh\n{body}\n")
        (mocks / name).chmod(0o755)
    env = {**os.environ, "PATH": f"{mocks}:{os.environ['PATH']}", "SLURM_JOB_ID": "7",
           "PDRE_COMMAND": str(pdre.path)}
    job = ["bash", EXAMPLES / "resubmit.slurm", *map(str, (*small, *AT_ONCE))]
    for runs in range(1, 30):
        subprocess.run(job, cwd=pdre.folder, env=env, check=True, capture_output=True, timeout=300)
        if not (pdre.folder / "requeued").exists():
            break
        assert (pdre.folder / "requeued").read_text() == "requeue 7\n"
        (pdre.folder / "requeued").unlink()
    assert runs > 2
    with h5py.File(pdre.folder / "result.h5") as file:
        V, Y, wanted = file["V"][:], file["Y"][-1], reference(file["t"][:], **small_system)[-1]
    assert np.linalg.norm(V @ Y @ V.T - wanted) < 1e-6 * np.linalg.norm(wanted)


def test_a_finished_run_goes_on_to_a_tighter_tolerance_and_a_longer_horizon(pdre):
    first = pdre.solve(*MODEL, *RESUME, "-dre_rtol", 1e-3, "-dre_final_time", 0.01)
    for horizon in (0.01, 0.1):
        wanted = (*MODEL, "-dre_rtol", 1e-8, "-dre_final_time", horizon)
        resumed = pdre.solve(*wanted, *RESUME)
        assert resumed.attrs["iterations"] > first.attrs["iterations"]
        assert all(step > first.attrs["iterations"] for step in steps_in(resumed.run.stdout))
        assert resumed.t[-1] == horizon
        assert distance(resumed, pdre.solve(*wanted, output="straight.h5")) < 2e-8


@pytest.mark.parametrize("solver", [
    ("-dre_integrator", "bdf"), ("-dre_type", "bdf_newton"), ("-dre_type", "bdf_adi"),
    ("-dre_type", "splitting"), ("-dre_type", "dense")], ids=lambda solver: solver[1])
def test_every_solver_resumes_to_the_same_answer(pdre, small, solver):
    options = (*small, *solver, "-dre_final_time", 0.01, "-dre_dt", 0.0025)
    done = []
    for _ in range(20):  # Not every step gives a line of the monitor.
        done += steps_in(pdre(*options, *RESUME, *AT_ONCE, status=4).stdout)
        if len(done) >= 2:
            break
    resumed = pdre.solve(*options, *RESUME, ranks=2)
    straight = pdre.solve(*options, output="straight.h5")
    assert done + steps_in(resumed.run.stdout) == steps_in(straight.run.stdout)
    assert len(done) >= 2
    assert resumed.error(straight.X) < 2e-6


def test_damaged_and_foreign_checkpoints_are_refused_and_untouched(pdre, small, small_system):
    path = pdre.folder / "checkpoint.h5"
    pdre(*small, *RESUME)
    good = path.read_bytes()
    assert f"bytes {len(good)}\ncrc32 {zlib.crc32(good[512:]):08x}\n".encode() in good[:512]

    small_system["A"][5, 6] *= 1 + 1e-9
    assert "its A is different" in pdre.refuses(*pdre.save("other.mat", **small_system), *RESUME)
    assert path.read_bytes() == good
    damaged = good[:600] + bytes([good[600] ^ 1]) + good[601:]
    path.write_bytes(damaged)
    assert "is damaged" in pdre.refuses(*small, *RESUME, ranks=2)
    assert path.read_bytes() == damaged


def test_unwritable_paths_are_found_before_the_solve(pdre, small):
    for option in ("-output", "-dre_checkpoint"):
        run = pdre(*small, option, "missing/file.h5", status=2)
        assert "there is no folder" in run.messages[0] and not steps_in(run.stdout)


def test_a_file_size_limit_damages_nothing(pdre):
    pdre(*MODEL, *RESUME, "-dre_rtol", 1e-2, "-output", "result.h5")
    before = {path: path.read_bytes() for path in pdre.folder.iterdir()}

    def limit(size):
        return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    assert "ulimit -f" in pdre.refuses(*MODEL, "-output", "result.h5", preexec_fn=limit(20000))
    run = pdre(*MODEL, *RESUME, "-output", "result.h5", status=1,
               preexec_fn=limit(min(map(len, before.values()))))
    assert ["ulimit -f" in message for message in run.messages] == [True, True]
    assert {path: path.read_bytes() for path in pdre.folder.iterdir()} == before


def test_a_full_disk_damages_nothing(pdre):
    """The disk is a small tmpfs that only this test's processes see."""
    private = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    mount = "mount -t tmpfs -o size=8m tmpfs disk"
    (pdre.folder / "disk").mkdir()
    if not shutil.which("unshare") or subprocess.run([*private, mount], cwd=pdre.folder).returncode:
        pytest.skip("this user cannot mount a file system")
    command = shlex.join(pdre.words(*MODEL, *RESUME, "-output", "result.h5"))
    script = f"""{mount} && cd disk && {command} -dre_rtol 1e-2 && cp *.h5 .. || exit 9
                 cat /dev/zero > filler 2> /dev/null; truncate -s -100K filler
                 {command} -dre_wall_time 1e-9; echo "statuses $?"; {command}; echo "statuses $?"
                 rm filler; for file in *; do cmp $file ../$file || exit 8; done"""
    run = subprocess.run([*private, script], cwd=pdre.folder, capture_output=True, text=True,
                         timeout=300)
    assert run.returncode == 0, run.stdout + run.stderr
    assert re.findall(r"statuses (\d+)", run.stdout) == ["1", "1"]
    assert run.stderr.count("but the disk has") == 3
