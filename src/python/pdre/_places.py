"""Where the result file of a solve in this process goes."""

import contextlib
import os
import shutil
import tempfile

from petsc4py import PETSc

from . import _core
from ._errors import Error, InputError
from ._session import refuse
from ._task import Task, scratch

_MEMORY, _MOST_BYTES_IN_MEMORY = "/dev/shm", 64 << 20


def result_path(task: Task, comm: PETSc.Comm, cleanup: contextlib.ExitStack) -> str:
    """A place that rank 0 can write and all ranks can read."""
    if task.output is None:
        # On a cluster $TMPDIR is often each node's own.
        for parent in None, os.getcwd():
            if folder := _shared_folder(parent, comm, cleanup):
                return os.path.join(folder, "result.h5")
        raise InputError("the ranks share neither $TMPDIR nor the working folder: give an output")
    path = _core.first_text(comm, os.fsdecode(task.output))
    checkpoint = PETSc.Options().getString("dre_checkpoint", "")
    fault = ""
    if checkpoint and os.path.realpath(checkpoint) == os.path.realpath(path):
        fault = f"output {path} would overwrite the file of -dre_checkpoint"
    elif os.path.exists(path) and not (os.path.isfile(path) and os.access(path, os.W_OK)):
        fault = f"cannot write {path}: it is protected, or is not a plain file"
    refuse(comm, fault)
    with contextlib.ExitStack() as trial:
        if not _shared_folder(os.path.dirname(os.path.realpath(path)), comm, trial):
            raise InputError(f"not all ranks see the folder of {path}")
    return path


def path_in_memory(solution: _core.Solution, states: int, cleanup: contextlib.ExitStack) -> str:
    """For a small temporary result, since a disk can take longer than its solve. Or else empty."""
    times, columns = solution.extent()
    size = (1 << 20) + 8 * columns * (times * columns + 2 * states)
    with contextlib.suppress(OSError, Error):
        room = min(shutil.disk_usage(_MEMORY).free // 8, _MOST_BYTES_IN_MEMORY)
        if size < room and tempfile.gettempdir() == "/tmp":
            return os.path.join(cleanup.enter_context(scratch(_MEMORY)), "result.h5")
    return ""


def _shared_folder(parent: str | None, comm: PETSc.Comm, cleanup: contextlib.ExitStack) -> str:
    """A new temporary folder of rank 0's. Empty unless all ranks see it."""
    folder = fault = ""
    if comm.rank == 0:
        try:
            folder = cleanup.enter_context(scratch(parent))
        except Error as error:
            fault = str(error)
    refuse(comm, fault)
    folder = _core.first_text(comm, folder)
    return "" if _core.first_text(comm, "" if os.path.isdir(folder) else "unseen") else folder
