"""Where the result file of a solve in this process goes. All of it is collective."""

import contextlib
import os
import shutil
import tempfile
import weakref

from petsc4py import PETSc

from . import _core
from ._errors import InputError
from ._session import refuse
from ._task import Task


def checked_output(task: Task, comm: PETSc.Comm) -> str:
    """The task's output, which rank 0 can write and all ranks can read. Empty if it has none."""
    path = _core.first_text(comm, os.fsdecode(task.output or ""))
    if not path:
        return ""
    fault = ""
    if comm.rank == 0:  # For another client of NFS, a name that was missing stays so for a while.
        checkpoint = PETSc.Options().getString("dre_checkpoint", "")
        if checkpoint and os.path.realpath(checkpoint) == os.path.realpath(path):
            fault = f"output {path} would overwrite the file of -dre_checkpoint"
        elif os.path.realpath(path) == os.devnull:
            fault = f"cannot write {path}: the result is read from its output"
    refuse(comm, fault)
    _core.require_writable(comm, os.fsencode(path))
    parent = os.path.dirname(os.path.realpath(path)) if comm.rank == 0 else ""
    with contextlib.ExitStack() as trial:
        _shared_folder(parent, comm, trial)
    return path


def temporary_path(comm: PETSc.Comm, cleanup: contextlib.ExitStack) -> str:
    """Empty if the ranks share no folder. On a cluster $TMPDIR is often each node's own."""
    for parent in tempfile.gettempdir(), os.getcwd():
        with contextlib.suppress(InputError), contextlib.ExitStack() as trial:
            folder = _shared_folder(parent, comm, trial)
            cleanup.enter_context(trial.pop_all())
            return os.path.join(folder, "result.h5")
    return ""


def _shared_folder(parent: str, comm: PETSc.Comm, cleanup: contextlib.ExitStack) -> str:
    """A new folder under rank 0's `parent`. It lasts until every rank has dropped its `cleanup`."""
    folder = fault = ""
    if comm.rank == 0:
        try:
            folder = tempfile.mkdtemp(prefix="pdre-", dir=parent)
            os.mkdir(os.path.join(folder, "readers"))
        except OSError as error:
            fault = f"cannot write in {parent}: {error.strerror}"
    refuse(comm, fault)
    folder = _core.first_text(comm, folder)
    try:
        cleanup.callback(_Reader(folder, comm.rank).leave_folder)
    except OSError as error:
        fault = f"not all ranks can write in {os.path.dirname(folder)}: {error.strerror}"
    refuse(comm, fault)
    return folder


class _Reader:
    """A rank's claim on a folder: on NFS a deleted file is gone for nodes that have it open."""

    def __init__(self, folder: str, rank: int) -> None:
        mark = os.path.join(folder, "readers", str(rank))
        os.mkdir(mark)
        self._finalizer = weakref.finalize(self, _leave, folder, mark)

    def leave_folder(self) -> None:
        self._finalizer()


def _leave(folder: str, mark: str) -> None:
    with contextlib.suppress(OSError):
        os.rmdir(mark)
        os.rmdir(os.path.dirname(mark))  # It fails for all but the last.
        shutil.rmtree(folder)
