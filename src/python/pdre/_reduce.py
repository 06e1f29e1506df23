"""A model of low order, by balanced truncation."""

from __future__ import annotations

from typing import Any

import numpy as np

from . import _by_command, _route
from ._arrays import Array
from ._errors import InputError
from ._lqg import _StateSpace
from ._task import LOOP, NOISES, Matrix, Task, check_order, is_petsc, optional_number


class ReducedModel(_StateSpace):
    """z' = a z + b u, y = c z + d u. It is the tuple (a, b, c, d).

    The modes that are not stable come first, as the plant has them.

    Attributes:
        hankel_values: descending, and infinite for the modes that are not stable.
        error_bound: on the H∞ norm of the difference from the plant.
        solve_error: the part of that bound that is the error of the solves. No Hankel value errs
            by more.
        left, right: n × order, with z = leftᵀx and x ≈ right z. They are dense Mats if the plant
            was given as petsc4py objects.
        plant: (a, b, c, d) with a state for each Hankel value: the plant, to about `solve_error`.
        discrete: whether z' stands for z(k+1).
        notes: what else there is to know, such as that a lower order was enough.
    """

    hankel_values: Array
    error_bound: float
    solve_error: float
    left: Any
    right: Any
    plant: _StateSpace
    discrete: bool
    notes: list[str]

    def restrict(self, x: Any) -> Array:
        """The reduced state of x, or of each of its columns. For a Vec it is collective."""
        if not is_petsc(self.left):
            return np.asarray(self.left.T @ _with_rows("x", x, len(self.left)))
        from petsc4py import PETSc

        if not isinstance(x, PETSc.Vec) or x.size != self.left.size[0]:
            raise InputError(f"x must be a Vec of {self.left.size[0]} entries")
        own, z = self.left.createVecLeft(), self.left.createVecRight()
        rows = PETSc.IS().createStride(own.local_size, own.owner_range[0], 1, comm=own.comm)
        PETSc.Scatter().create(x, rows, own, rows).scatter(x, own)
        self.left.multTranspose(own, z)
        scatter, whole = PETSc.Scatter.toAll(z)
        scatter.scatter(z, whole)
        return np.array(whole.array_r)

    def lift(self, z: Any) -> Any:
        """The plant's state for z, or for each of its columns. With Mats it is one Vec."""
        values = _with_rows("z", z, len(self.a))
        if not is_petsc(self.right):
            return self.right @ values
        if values.ndim != 1:
            raise InputError("z must be one vector")
        x = self.right.createVecLeft()
        x.array[:] = self.right.getDenseArray() @ values
        return x


def _with_rows(name: str, value: Any, rows: int) -> Array:
    array: Array = np.asarray(value)
    if array.ndim not in (1, 2) or len(array) != rows:
        raise InputError(f"{name} has the shape {array.shape} but must have {rows} rows")
    return array


def reduce(
    A: Matrix | None,
    B: Matrix,
    C: Matrix | None,
    *,
    E: Matrix | None = None,
    D: Matrix | None = None,
    order: int | None = None,
    tol: float | None = None,
    **keywords: Any,
) -> ReducedModel:
    """The balanced truncation of E x' = A x + B u, y = C x + D u.

    Give its `order`, or `tol` for the least order whose `error_bound` is at most that. `keywords`
    are those of `pdre.solve` for the plant, the accuracy and the launch.

    Raises:
        InputError: also if the plant has more modes that are not stable than the order.
        SolveError: also if the solves cannot get accurate enough for the order or the tolerance.
    """
    foreign = {"final_time", "form", "output", "check", "Z0", "X0", *LOOP, *NOISES}
    for name in keywords.keys() & foreign:
        raise TypeError(f"unexpected keyword argument '{name}'")
    if (order is None) == (tol is None):
        raise InputError("a reduced model needs one of order and tol")
    check_order(order)
    tol = optional_number("tol", tol)
    task = Task.of(dict(A=A, B=B, C=C, E=E, D=D, **keywords))
    if _route.in_process(task):
        return reduced_model_of(_in_process(task, order, tol))
    goal: dict[str, Any] = {"reduce_order": order} if tol is None else {"reduce_tol": tol}
    return reduced_model_of(_by_command.design(task, goal, "-reduce_output"))


def reduced_model_of(parts: dict[str, Any]) -> ReducedModel:
    model = ReducedModel(*(parts[name] for name in ReducedModel._fields))
    model.hankel_values = np.ravel(parts["hankel_values"])
    model.error_bound = np.asarray(parts["error_bound"]).item()
    model.solve_error = np.asarray(parts["solve_error"]).item()
    model.left, model.right = parts.get("left"), parts.get("right")
    model.plant = _StateSpace(*(parts[f"plant_{name}"] for name in ReducedModel._fields))
    model.discrete = bool(parts["discrete"])
    model.notes = list(parts["notes"])
    return model


def _in_process(task: Task, order: int | None, tolerance: float | None) -> dict[str, Any]:
    from petsc4py import PETSc  # These start MPI.

    from . import _core
    from ._in_process import Model

    model = Model(task)
    parts = model.design(task, _core.reduce, {"order": order, "tolerance": tolerance})
    for name in ("left", "right") if any(is_petsc(value) for _, value in task.items()) else ():
        own = parts[name]
        sizes = (len(own), PETSc.DECIDE), (PETSc.DECIDE, own.shape[1])
        parts[name] = PETSc.Mat().createDense(sizes, comm=model.layout.comm).setUp()
        parts[name].getDenseArray()[:] = own
        parts[name].assemble()
    return parts
