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
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from conftest import MPIEXEC, Result
from preload import at_exit, preloaded, without_locks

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


@pytest.mark.parametrize("options, status", [((*RESUME, *AT_ONCE), 4), (("-dre_max_it", 1), 3)])
def test_a_signal_after_the_end_leaves_the_status(pdre, small, options, status):
    pdre(*small, *options, status=status, env=at_exit(pdre.folder, "raise(SIGTERM)"))


@pytest.mark.parametrize("options, status", [
    ("dre: {checkpoint: checkpoint.h5}", 4), ("dre: {rtol: 1e-3}", -signal.SIGUSR1)])
def test_a_signal_before_the_options_are_read_is_kept(pdre, small, options, status):
    early = preloaded(pdre.folder, """
        extern "C" int PMPI_Init_thread(int*, char***, int, int*);
        extern "C" int MPI_Init_thread(int* count, char*** words, int wanted, int* given) {
          raise(SIGUSR1);
          return PMPI_Init_thread(count, words, wanted, given);
        }""")
    pdre(*small, "-options_string_yaml", options, status=status, env=early)
    assert (pdre.folder / "checkpoint.h5").exists() == (status == 4)


@pytest.mark.parametrize("ranks", [1, 2])
def test_kills_during_writes_never_damage_the_checkpoint(pdre, straight, ranks):
    def partial_files():
        return list(pdre.folder.glob("checkpoint.h5.pdre-partial-*"))

    pdre(*MODEL, *RESUME, "-dre_max_it", 8, status=3)  # Enough for rank 1 to have whole pages.
    left_behind = 0
    for trial, delay in enumerate((0, 0.0005, 0.001, 0.002)):
        process = pdre.start(*MODEL, *RESUME, *ALWAYS, ranks=ranks,
                             env={"OMPI_MCA_odls_base_sigkill_timeout": "0"})
        output = read_until(process, "written in")
        victim = ranks_of(process)[trial % 2] if ranks > 1 else process.pid
        while not partial_files() and process.poll() is None:
            pass
        time.sleep(delay)
        with suppress(ProcessLookupError):
            os.kill(victim, signal.SIGKILL)
        assert "pdre:" not in process.communicate()[1] and "resuming" in output
        left_behind += len(partial_files())
    assert left_behind > 0, "no kill came during a write"
    resumed = pdre.solve(*MODEL, *RESUME)
    assert "resuming" in resumed.run.stdout and not partial_files()
    assert distance(resumed, straight) < 2e-6


def test_a_file_system_without_locks_is_written_and_read(pdre, straight):
    abandoned = pdre.folder / "checkpoint.h5.pdre-partial-0badf00d"
    abandoned.touch()
    env = without_locks(pdre.folder, 524)
    pdre(*MODEL, *RESUME, *AT_ONCE, status=4, env=env)
    resumed = pdre.solve(*MODEL, *RESUME, ranks=2, env=env)
    assert "resuming" in resumed.run.stdout and not abandoned.exists()
    assert distance(pdre.solve("-result", "result.h5", output="again.h5", env=env), straight) < 2e-6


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


@pytest.mark.parametrize("call", ["fsync", "close"])
def test_a_quota_that_is_reported_late_is_found_before_the_solve(pdre, small, call):
    late = preloaded(pdre.folder, f"""
        #include <sys/syscall.h>
        #include <cstdio>
        #include <cstring>
        extern "C" int {call}(int file) {{
          char link[32], name[4096] = "";
          snprintf(link, sizeof link, "/proc/self/fd/%d", file);
          readlink(link, name, sizeof name - 1);
          const bool over = strstr(name, "pdre-partial") && lseek(file, 0, SEEK_END) > 4096;
          const int status = syscall(SYS_{call}, file);
          return over ? errno = EDQUOT, -1 : status;
        }}""")
    for option in ("-output", "-dre_checkpoint"):
        assert "quota" in pdre.refuses(*small, option, "file.h5", env=late)
    assert not list(pdre.folder.glob("file.h5*"))


def test_a_result_that_exceeds_a_quota_is_rescued(pdre, straight):
    """The quota has room for the trial."""
    (pdre.folder / "scratch").mkdir()
    quota = preloaded(pdre.folder, """
        #include <sys/syscall.h>
        #include <cstdio>
        #include <cstring>
        extern "C" int fsync(int file) {
          char link[32], name[4096] = "";
          snprintf(link, sizeof link, "/proc/self/fd/%d", file);
          readlink(link, name, sizeof name - 1);
          const bool over = strstr(name, "large.h5") && lseek(file, 0, SEEK_END) > 100000;
          return over ? errno = EDQUOT, -1 : syscall(SYS_fsync, file);
        }""")
    run = pdre(*MODEL, "-output", "large.h5", ranks=2, status=1,
               env={**quota, "TMPDIR": str(pdre.folder / "scratch")})
    (rescued,) = pdre.folder.glob("scratch/pdre-rescued-*/*")
    assert "quota" in run.messages[0] and str(rescued) in run.messages[0]
    assert rescued.parent.stat().st_mode & 0o077 == 0
    assert distance(Result(rescued, None), straight) < 2e-6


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


PRIVATE = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
MOUNT = "mount -t tmpfs -o size=8m tmpfs disk"


@pytest.fixture
def disk(pdre):
    """A folder on which a PRIVATE shell can MOUNT a small disk that no other process sees."""
    (pdre.folder / "disk").mkdir()
    if not shutil.which("unshare") or subprocess.run([*PRIVATE, MOUNT], cwd=pdre.folder).returncode:
        pytest.skip("this user cannot mount a file system")
    return pdre.folder / "disk"


def test_the_ranks_need_no_common_file_system(pdre, disk, straight):
    """Under the checkpoint's name, rank 1 has an older one on its own disk."""
    def run(*options):
        words = pdre.words(*MODEL, "-dre_checkpoint", disk / "checkpoint.h5", "-dre_resume",
                           "-output", disk / "result.h5", *options)
        apart = f"{MOUNT} && cp checkpoint.h5 disk && exec {shlex.join(words)}"
        done = subprocess.run(
            [MPIEXEC, "-n", "1", *words, ":", "-n", "1", *PRIVATE, apart], cwd=pdre.folder,
            env={**os.environ, "OMPI_MCA_btl": "self,tcp", "OMPI_MCA_btl_tcp_if_include": "lo"},
            capture_output=True, text=True, timeout=300)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    pdre(*MODEL, *RESUME, "-dre_rtol", 1e-2)
    run("-dre_rtol", 1e-4)
    assert "resuming" in run()
    assert distance(Result(disk / "result.h5", None), straight) < 2e-6


def test_a_full_disk_damages_nothing(pdre, disk):
    command = shlex.join(pdre.words(*MODEL, *RESUME, "-output", "result.h5"))
    script = f"""{MOUNT} && cd disk && {command} -dre_rtol 1e-2 && cp *.h5 .. || exit 9
                 cat /dev/zero > filler 2> /dev/null; truncate -s -100K filler
                 {command} -dre_wall_time 1e-9; echo "statuses $?"; {command}; echo "statuses $?"
                 rm filler; for file in *; do cmp $file ../$file || exit 8; done"""
    run = subprocess.run([*PRIVATE, script], cwd=pdre.folder, capture_output=True, text=True,
                         env={**os.environ, "TMPDIR": str(pdre.folder)}, timeout=300)
    assert run.returncode == 0, run.stdout + run.stderr
    assert re.findall(r"statuses (\d+)", run.stdout) == ["1", "1"]
    assert run.stderr.count("but the disk has") == 3


def test_a_disk_that_fills_while_the_ranks_write_damages_nothing(pdre, disk):
    """The disk claims to have room, as under a quota, and takes only a part of the rows."""
    liar = preloaded(pdre.folder, 'extern "C" int statvfs(const char*, void*) { return -1; }')
    command = shlex.join(pdre.words(*MODEL, *RESUME, "-output", "result.h5", ranks=2))
    script = f"""{MOUNT} && cd disk && {command} -dre_rtol 1e-2 && cp *.h5 .. || exit 9
                 cat /dev/zero > filler 2> /dev/null; truncate -s -400K filler
                 {command}; echo "status $?"
                 rm filler; for file in *; do cmp $file ../$file || exit 8; done"""
    run = subprocess.run([*PRIVATE, script], cwd=pdre.folder, capture_output=True, text=True,
                         env={**os.environ, **liar, "TMPDIR": str(pdre.folder)}, timeout=300)
    assert run.returncode == 0 and run.stdout.endswith("status 1\n"), run.stdout + run.stderr
    assert run.stderr.count("No space left on device") == 2


def test_another_rank_finds_the_same_on_the_smaller_basis_of_a_whole_state_weight(pdre):
    model = ("-model", "convdiff2d", "-model_grid", 20, "-state_weight", 1, "-dre_steps", 20,
             "-dre_rtol", 1e-4, *RESUME)
    first = pdre.solve(*model, output="first.h5")
    assert distance(pdre.solve(*model, ranks=3), first) < 1e-9
