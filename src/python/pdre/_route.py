"""Whether a task is solved in this process or by the command."""

import contextlib
import ctypes
import functools
import importlib
import importlib.util
import itertools
import multiprocessing
import os
import sys
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from ._errors import InputError
from ._task import LOOP, Task


def in_process(task: Task, reuses: bool = False) -> bool:
    """If true, the module is loaded and MPI is running. `reuses` is for a Solver."""
    need = task.needs_module()
    launch = sorted(task.launch.keys() - {"command"})
    if need and launch:
        raise InputError(
            f"{need}, so pdre solves in this process, and {' and '.join(launch)} cannot be "
            "given. For several ranks, run the program under mpirun with petsc4py matrices"
        )
    if need and _load():
        raise InputError(f"{need}, which needs pdre's compiled module, but {_load()}")
    if need:
        return True
    if task.launch or os.environ.get("PDRE_LAUNCHER") or _has_command_options(task):
        return False
    # In process, Ctrl-C would have to wait for the simulation.
    simulates = any(name in task.data for name in LOOP)
    return (reuses or not (simulates or _is_worker())) and not _load()


def _has_command_options(task: Task) -> bool:
    times = task.settings.get("dre_times")
    return isinstance(times, (str, os.PathLike)) or not all(
        name.startswith("dre_") for name in task.settings
    )


def _is_worker() -> bool:
    """PETSc serves one thread at a time, and MPI does not survive a fork."""
    in_thread = threading.current_thread() is not threading.main_thread()
    return in_thread or multiprocessing.parent_process() is not None


@contextlib.contextmanager
def _environment_kept() -> Iterator[None]:
    """With the variables that MPI adds, a later mpirun would take itself for a rank, and fail."""
    def names() -> set[bytes]:  # os.environ does not see what C has set.
        entries: Any = ctypes.POINTER(ctypes.c_char_p).in_dll(ctypes.CDLL(None), "environ")
        return {entry.partition(b"=")[0] for entry in itertools.takewhile(bool, entries)}

    before = names()
    yield
    for name in names() - before:
        os.unsetenv(name)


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
