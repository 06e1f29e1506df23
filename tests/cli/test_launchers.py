"""What the command makes of the variables that launchers set."""
import os
import pty

import pytest

MODEL = ("-model", "convdiff2d", "-model_grid", 3)
STEP = {"SLURM_JOBID": "5", "SLURM_NODELIST": "localhost", "SLURM_STEP_ID": "0"}


@pytest.mark.parametrize("name", ["SLURM_STEP_NUM_TASKS", "PMI_SIZE", "OMPI_COMM_WORLD_SIZE"])
def test_tasks_that_mpi_leaves_alone_are_refused(pdre, name):
    message = pdre.refuses(*MODEL, "-dre_checkpoint", "checkpoint.h5", env={name: "4"})
    assert "4 tasks" in message and name in message and not list(pdre.folder.iterdir())


def test_mpirun_may_start_fewer_ranks_than_its_step_has_tasks(pdre):
    arguments, pdre.path = ("-n", 1, pdre.path, *MODEL), os.environ["PDRE_MPIEXEC"]
    assert "CONVERGED" in pdre(*arguments, env={"SLURM_STEP_NUM_TASKS": "4"}).stdout


def test_a_step_of_one_task_needs_no_pmi(pdre):
    assert "CONVERGED" in pdre(*MODEL, env=STEP | {"SLURM_STEP_NUM_TASKS": "1"}).stdout


def test_the_task_with_the_terminal_runs_alone(pdre):
    """As under `srun -n 4 --pty bash`. The first terminal that a session opens becomes its own."""
    ends = pty.openpty()
    run = pdre(*MODEL, env=STEP | {"SLURM_STEP_NUM_TASKS": "4"},
               preexec_fn=lambda: os.open(os.ttyname(ends[1]), os.O_RDWR))
    for end in ends:
        os.close(end)
    assert "CONVERGED" in run.stdout
