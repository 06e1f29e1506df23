"""Solving with the compiled module. Everything here is collective on the model's communicator."""

import contextlib
import functools
import os
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeVar

import numpy as np
from petsc4py import PETSc

from . import _core
from ._arrays import Array
from ._equation import Layout, cost_fields, model_fields, port_counts, replaced_fields
from ._errors import InputError, StoppedError
from ._petsc_result import PetscResult
from ._places import checked_output, temporary_path
from ._result import Contents, Result
from ._session import PETSC_LOCK, session
from ._snapshot import Snapshot
from ._task import LISTS, Task, dense, is_petsc, real_matrix

# Of the copies of a result on all ranks. A larger one goes to a file, which is read in slabs.
MOST_BYTES_IN_MEMORY = 1 << 30

Parts = TypeVar("Parts")
Design = Callable[[PETSc.Comm, dict[str, Any], dict[str, Any], Callable[[], bool]], Parts]


class Model:
    """A task's matrices as PETSc holds them. With `reuses`, the work of a solve serves the next."""

    def __init__(self, task: Task, reuses: bool = False) -> None:
        self._snapshot = Snapshot() if reuses else None
        self._solver: _core.Solver | None = None
        self._used_options: set[str] = set()
        self._distributed = any(is_petsc(value) for _, value in task.items())
        with PETSC_LOCK:
            self._take(task)
            # Whether these are valid depends on the horizon.
            waits = self.fields["sample_time"] or any(name in self.fields for name in LISTS)
            waits = waits or ("Bw" in self.fields and not self._costs["gamma"])
            if reuses and not waits:
                self._solver = _core.Solver(self._problem(self._costs))

    def solve(self, task: Task, replaced: Mapping[str, Any] = {}) -> Result:
        """`replaced` has data that take the place of the model's in this solve."""
        comm = self.layout.comm
        with contextlib.ExitStack() as cleanup:
            with session(task, comm, self._used_options) as stop:
                self._follow_changes(task, replaced.keys())
                others = replaced_fields(replaced, self.layout)
                costs = cost_fields(task, self.layout, self.fields | others)
                costs |= others
                x0, reference = self._loop_data(task, costs["final_time"])
                path = checked_output(task, comm)
                if self._snapshot:
                    solution = self._started_solver(costs).solve(comm, costs, stop)
                else:
                    solution = self._problem(costs).solve(stop)
                if solution.stopped():
                    raise StoppedError(_stop_message())
                law, loop = Law(solution, reference, self.layout), None
                try:
                    if x0 is not None:
                        loop = law.regulator.simulate(self._problem(costs), x0)
                finally:
                    if path:  # Even if the simulation has failed.
                        solution.write(comm, os.fsencode(path), loop)
                source = path or kept(solution, loop, comm, cleanup)
                result = PetscResult(source, law) if self._distributed else Result(source)
            result._close_before(cleanup.pop_all())
        if task.verbose and comm.rank == 0:
            print(result, *result.notes, sep="\n", flush=True)
        return result

    def design(self, task: Task, compute: Design[Parts], settings: dict[str, Any]) -> Parts:
        """Calls a design of the module with the plant and its weights."""
        with session(task, self.layout.comm, self._used_options) as stop:
            return compute(self.layout.comm, self.fields | self._costs, settings, stop)

    def _problem(self, costs: dict[str, Any]) -> _core.Problem:
        return _core.Problem(self.layout.comm, self.fields | costs)

    def _started_solver(self, costs: dict[str, Any]) -> _core.Solver:
        """Without the weights of this solve, which would be the defaults of the next."""
        if self._solver is None:
            lasting = {name: costs[name] for name in ("final_time", "gamma", "D") if name in costs}
            self._solver = _core.Solver(self._problem(lasting))
        return self._solver

    def _take(self, task: Task) -> None:
        held = self._snapshot.held(task) if self._snapshot else task
        layout = Layout(held)
        fields = model_fields(held, layout)
        self._costs = cost_fields(held, layout, fields)
        self.layout, self.fields = layout, fields
        if self._snapshot:
            self._snapshot.record(task)

    def _follow_changes(self, task: Task, ignored: Collection[str]) -> None:
        """Starts afresh if the model has been changed in place."""
        if not self._snapshot:
            return
        comm = self.layout.comm
        changed = _core.first_text(comm, "changed" if self._snapshot.differs(task, ignored) else "")
        if changed or (self._solver and not self._solver.is_current(comm)):
            self._solver = None
            self._take(task)

    def states(self) -> int:
        square = self.fields.get("M", self.fields.get("A"))
        rows: int = 0 if square is None else square.size[0]
        return 2 * rows if "M" in self.fields else rows

    def _loop_data(
        self, task: Task, horizon: float
    ) -> tuple[PETSc.Vec | None, _core.Reference | None]:
        """`lqr_x0` and `lqr_reference`, with the faults that should not wait for the solve."""
        x0, table = task.data.get("lqr_x0"), task.data.get("lqr_reference")
        if x0 is None and table is None:
            return None, None
        if self.fields["filter"]:
            raise InputError("lqr_x0 and lqr_reference need the equation in control form")
        states = self.states()
        state = self.layout.vec("lqr_x0", np.zeros(states) if x0 is None else x0)
        if state.size != states:
            raise InputError(f"lqr_x0 has {state.size} entries, but the model has {states} states")
        if table is None:
            return state, None
        table = dense(real_matrix("lqr_reference", table))
        try:
            return state, _core.Reference(table, port_counts(self.fields)[1], horizon)
        except InputError as error:
            raise InputError(f"lqr_reference: {error}") from None


class Law:
    """The regulator of a solution, for distributed states."""

    def __init__(
        self, solution: _core.Solution, reference: _core.Reference | None, layout: Layout
    ) -> None:
        self._solution, self._reference, self._layout = solution, reference, layout

    @functools.cached_property
    def regulator(self) -> _core.Regulator:
        return _core.Regulator(self._solution, self._reference)

    def input(self, t: float, x: Any) -> list[float]:
        with PETSC_LOCK:
            return self.regulator.input(t, self._layout.vec("x", x))

    def cost(self, x0: PETSc.Vec) -> float:
        with PETSC_LOCK:
            return _core.Regulator(self._solution, None).cost(self._layout.vec("x0", x0))

    def gathered(self, x0: PETSc.Vec) -> Array:
        with PETSC_LOCK:
            return self._layout.gathered(self._layout.vec("x0", x0))


def kept(
    solution: _core.Solution | _core.Estimate, loop: _core.ClosedLoop | None, comm: PETSc.Comm,
    cleanup: contextlib.ExitStack,
) -> Contents | str:
    """A result that has no output."""
    contents = solution.contents(comm, loop, MOST_BYTES_IN_MEMORY / comm.size)
    if contents is None and (path := temporary_path(comm, cleanup)):
        solution.write(comm, os.fsencode(path), loop)
        return path
    # Rather than lose the solve, as much as one exchange of MPI can count.
    if contents := contents or solution.contents(comm, loop, 8 * 2.0**31):
        return Contents(*contents)
    raise InputError("the ranks share neither $TMPDIR nor the working folder: give an output")


def _stop_message() -> str:
    checkpoint = PETSc.Options().getString("dre_checkpoint", "")
    advice = f". Run again with -dre_resume to continue from {checkpoint}" if checkpoint else ""
    return f"stopped on request{advice}"
