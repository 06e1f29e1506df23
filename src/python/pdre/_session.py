"""What the command has to itself, borrowed from the caller's process for the time of a solve."""

import contextlib
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping

from petsc4py import PETSc

from . import _core
from ._errors import InputError
from ._signals import Interruption
from ._task import EQUATION_SETTINGS, Task, option_text

PETSC_LOCK = threading.RLock()


@contextlib.contextmanager
def session(task: Task, comm: PETSc.Comm, used: set[str]) -> Iterator[Callable[[], bool]]:
    """Sets the task's options, and yields the function that says whether to stop.

    Warns of options that neither this solve nor an earlier one has `used`, and adds to those.
    """
    settings = {"dre_monitor": True, "dre_converged_reason": True} if task.verbose else {}
    given = {name: value for name, value in task.settings.items() if name not in EQUATION_SETTINGS}
    if "dre_steps" in given and "dre_times" in given:
        raise InputError("-dre_steps and -dre_times both set the stored times; give one of them")
    with PETSC_LOCK, _options({**settings, **given}):
        with Interruption(checkpoint=PETSc.Options().hasName("dre_checkpoint")) as interruption:
            yield interruption.requested
        unused = {name.lower() for name in _core.unused_options()}
    used.update(name for name in given if name.lower() not in unused)
    if comm.rank == 0:
        for name in sorted(given.keys() - used):
            warnings.warn(f"the option -{name} was not used", stacklevel=5)


def refuse(comm: PETSc.Comm, fault: str) -> None:
    """Collective. Raises on all ranks if any has a fault."""
    if fault := _core.first_text(comm, fault):
        raise InputError(fault)


@contextlib.contextmanager
def _options(settings: Mapping[str, object]) -> Iterator[None]:
    database = PETSc.Options()
    with contextlib.ExitStack() as undo:
        for name, value in settings.items():
            if not name[:1].isalpha() or len(name.split()) > 1 or name.lower() in ("inf", "nan"):
                raise InputError(f"'{name}' is not the name of an option")
            if database.hasName(name):
                undo.callback(database.setValue, name, database.getString(name))
            database.setValue(name, option_text(value))
            undo.callback(database.delValue, name)
        yield
