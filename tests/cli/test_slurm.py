"""The job files in examples/ under a real Slurm, which has KillOnBadExit=1."""
import csv
import os
import signal
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest
from conftest import ROOT, Result
from preload import at_exit
from slurm_cluster import Cluster, wait_for
from test_checkpoints import distance, steps_in

pytestmark = [
    pytest.mark.skipif("PDRE_TEST_PACKAGING" not in os.environ,
                       reason="needs tests/run --packaging"),
    pytest.mark.skipif(os.geteuid() != 0, reason="Slurm's daemons need root"),
    pytest.mark.skipif("PETSC_DIR" in os.environ, reason="Debian's Slurm goes with Debian's MPI")]

# A few seconds, which leave time to catch the job in the middle.
MODEL = ("-model", "convdiff2d", "-model_grid", 250, "-dre_steps", 10, "-dre_basis", "extended")


@pytest.fixture(scope="module")
def cluster():
    with tempfile.TemporaryDirectory(prefix="pdre-slurm-") as folder:
        os.chmod(folder, 0o755)
        with Cluster(Path(folder)) as running:
            yield running
    assert not os.path.exists(f"/proc/{running.first_process}")


@pytest.fixture
def submit(cluster, tmp_path):
    """Submits resubmit.slurm with a rank on each node, and returns the job and its output."""
    def run(*arguments):
        # Rank 1 is slow to exit, so that Slurm's SIGTERM for a bad exit of rank 0 finds it.
        slow = at_exit(tmp_path, 'if (auto id = getenv("SLURM_PROCID"); id && atoi(id)) sleep(2)')
        output = tmp_path / "job.out"
        output.touch()
        job = cluster.submit("--nodes=2", "--ntasks=2", f"--output={output}",
                             ROOT / "examples/resubmit.slurm", *arguments, cwd=tmp_path, env=slow)
        return job, output
    return run


def signal_all(processes, number):
    for pid in processes:
        with suppress(ProcessLookupError):
            os.kill(pid, number)


def held_in_mid_solve(cluster, output, pdre):
    """Makes the job's ranks stand still, as in a long step, and returns their ids."""
    wait_for(lambda: steps_in(output.read_text()), pause=0.01)
    ranks = cluster.processes_named(pdre.path.name)
    signal_all(ranks, signal.SIGSTOP)
    assert len(ranks) == 2
    return ranks


def test_the_daemons_listen_on_the_loopback_address_only(cluster):
    assert [line.split()[0] for line in cluster("ip", "-brief", "link").splitlines()
            if "UP" in line] == ["lo"]
    sockets = cluster("ss", "--listening", "--tcp", "--udp", "--numeric", "--no-header")
    assert {line.split()[4].rsplit(":", 1)[0] for line in sockets.splitlines()} == {"127.0.0.1"}


def test_a_job_near_its_time_limit_is_requeued_and_resumed(cluster, submit, pdre):
    job, output = submit(*MODEL)
    ranks = held_in_mid_solve(cluster, output, pdre)

    def held_until_warned():
        signal_all(ranks, signal.SIGSTOP)  # Again and again, as Slurm first sends SIGCONT.
        return cluster.node_logs().count(f"Sent signal {signal.SIGUSR1:d} to StepId={job}.0") >= 2

    # The job asks for a signal ten minutes ahead, and Slurm looks at the clock every 30 s.
    cluster("scontrol", "update", f"JobId={job}", "TimeLimit=10")
    wait_for(held_until_warned, pause=0.02)
    cluster("scontrol", "update", f"JobId={job}", "TimeLimit=240")
    signal_all(ranks, signal.SIGCONT)

    assert cluster.outcome(job) == ("COMPLETED", 0, 1), output.read_text()
    first, second = output.read_text().split("resuming")
    assert "stopped on request" in first and "Terminating StepId" in first
    assert 0 < steps_in(first)[-1] < steps_in(second)[0]
    resumed = Result(pdre.folder / "result.h5", None)
    assert resumed.attrs["ranks"] == 2 and resumed["history/iteration"][0] == steps_in(first)[0]
    assert distance(resumed, pdre.solve(*MODEL, output="straight.h5")) < 2e-6


def test_a_job_that_fails_keeps_its_status_and_is_not_requeued(cluster, submit):
    job, output = submit("-model", "convdiff2d", "-model_grid", 10, "-dre_max_it", 1)
    assert cluster.outcome(job) == ("FAILED", 3, 0), output.read_text()


def test_a_single_task_runs_with_and_without_pmi(cluster, pdre):
    for kind in "none", "pmix":
        words = pdre.words("-model", "convdiff2d", "-model_grid", 3)
        assert "CONVERGED" in cluster("srun", "--ntasks=1", f"--mpi={kind}", *words)


def test_independent_copies_write_nothing(cluster, pdre, tmp_path):
    """Without the id of the step, Open MPI 4 starts them as Open MPI 5 does."""
    command = tmp_path / "alone"
    command.write_text(f'#!/bin/sh\nunset SLURM_STEP_ID\nexec {pdre.path} "$@"\n')
    command.chmod(0o755)
    job = cluster.submit("--ntasks=2", "--output=job.out", ROOT / "examples/resubmit.slurm", *MODEL,
                         cwd=tmp_path, env={"SLURM_MPI_TYPE": "none", "PDRE_COMMAND": str(command)})
    assert cluster.outcome(job) == ("FAILED", 2, 0), (tmp_path / "job.out").read_text()
    assert "2 tasks" in (tmp_path / "job.out").read_text() and not list(tmp_path.glob("*.h5"))


def test_a_cancelled_job_leaves_a_checkpoint_and_is_not_requeued(cluster, submit, pdre):
    job, output = submit(*MODEL)
    held_in_mid_solve(cluster, output, pdre)
    cluster("scancel", job)
    state, _, restarts = cluster.outcome(job)
    assert (state, restarts) == ("CANCELLED", 0), output.read_text()
    assert [path.name for path in pdre.folder.glob("*.h5")] == ["checkpoint.h5"]


def test_the_scaling_study_runs_on_one_node_and_on_two(cluster, tmp_path):
    settings = {"PYTHON": sys.executable, "MODEL": "convdiff2d", "GRID": "20", "REPEATS": "1",
                "OUTPUT": str(tmp_path / "study")}
    job = cluster.submit("--nodes=2", "--ntasks-per-node=2", f"--output={tmp_path}/job.out",
                         "examples/scaling/study.slurm", cwd=ROOT, env=settings)
    assert cluster.outcome(job) == ("COMPLETED", 0, 0), (tmp_path / "job.out").read_text()
    strong, weak = (list(csv.DictReader((tmp_path / f"study-{kind}.csv").read_text().splitlines()))
                    for kind in ("strong", "weak"))
    assert [(row["ranks"], row["n"]) for row in strong] == [("2", "400"), ("4", "400")]
    assert [(row["ranks"], row["n"]) for row in weak] == [("2", "400"), ("4", "784")]
    assert float(strong[1]["answer_change"]) < 1e-6
    logs = cluster.node_logs()
    assert [logs.count(f"launch task StepId={job}.{step} ") for step in range(4)] == [1, 2, 1, 2]
