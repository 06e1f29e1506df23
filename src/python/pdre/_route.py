"""Whether a task is solved in this process or by the command."""

import contextlib
import ctypes
import functools
import importlib
import importlib.util
import itertools
import os
import sys
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from ._errors import InputError
from ._task import Task

_LOADING = threading.Lock()
_mpi_is_inherited = False


def _after_fork() -> None:
    global _mpi_is_inherited
    _mpi_is_inherited = "petsc4py.PETSc" in sys.modules


os.register_at_fork(after_in_child=_after_fork)


def in_process(task: Task, need: str = "") -> bool:
    """If true, the module is loaded and MPI is running. A `need` says why it has to be."""
    need, option = need or task.needs_module(), task.needs_command()
    if need and option:
        raise InputError(f"{need}, so pdre solves in this process, but {option} needs the command")
    launch = sorted(task.launch.keys() - {"command"})
    if need and launch:
        raise InputError(
            f"{need}, so pdre solves in this process, and {' and '.join(launch)} cannot be "
            "given. For several ranks, run the program under mpirun with petsc4py matrices"
        )
    # MPI is not meant to survive a fork.
    if not need and (option or task.launch or os.environ.get("PDRE_LAUNCHER") or _mpi_is_inherited):
        return False
    with _LOADING:
        lack = _load()
    if need and lack:
        raise InputError(f"{need}, which needs pdre's compiled module, but {lack}")
    return not lack


def _lone_step_variables() -> list[str]:
    """What makes Open MPI 4 abort in a Slurm step without PMI, such as `srun --pty`."""
    launched = any(name.startswith(("PMI_", "PMIX_RANK")) for name in os.environ)
    return ["SLURM_STEP_ID"] if "SLURM_STEP_ID" in os.environ and not launched else []


@contextlib.contextmanager
def _environment_kept() -> Iterator[None]:
    """With the variables that MPI adds, a later mpirun would take itself for a rank, and fail."""
    def names() -> set[bytes]:  # os.environ does not see what C has set.
        entries: Any = ctypes.POINTER(ctypes.c_char_p).in_dll(ctypes.CDLL(None), "environ")
        return {entry.partition(b"=")[0] for entry in itertools.takewhile(bool, entries)}

    before, hidden = names(), _lone_step_variables()
    for name in hidden:
        os.unsetenv(name)
    try:
        yield
    finally:
        for added in names() - before:
            os.unsetenv(added)
        for name in hidden:
            os.putenv(name, os.environ[name])


@functools.cache
def _load() -> str:
    """Why the module cannot be used. Empty if it has been loaded."""
    if importlib.util.find_spec("._core", __package__) is None:
        return "this copy of the package has none for this Python; see docs/install.md"
    try:
        import petsc4py

        if "petsc4py.PETSc" not in sys.modules:
            # A program that knows nothing of PETSc keeps its own response to signals.
            with _environment_kept():
                petsc4py.init(["pdre", "-no_signal_handler"])
        from petsc4py import PETSc

        core = importlib.import_module("._core", __package__)
    except (ImportError, RuntimeError) as error:  # The second if PETSc does not start.
        return f"it cannot be loaded: {error}"
    found = (*PETSc.Sys.getVersion()[:2], np.dtype(PETSc.IntType).itemsize)
    if found != core.petsc or PETSc.ScalarType is not np.float64:
        return "it was built for another PETSc than that of petsc4py"
    return ""
