"""An output-feedback controller of low order."""

from __future__ import annotations

import numbers
import os
from typing import Any, NamedTuple

import numpy as np
import scipy.io

from . import _route
from ._arrays import Array
from ._by_command import command_line
from ._command import produce
from ._errors import InputError
from ._task import LOOP, NOISES, Matrix, Task, scratch


class _StateSpace(NamedTuple):
    a: Array
    b: Array
    c: Array
    d: Array


class Controller(_StateSpace):
    """z' = a z + b y, u = c z + d y. It is the tuple (a, b, c, d), and stabilises the full plant.

    Attributes:
        characteristic_values: all that the solves resolve, descending.
        truncation_error: 2 Σ μ/√(1 + μ²) over those that were left out.
        error_estimate: the larger of those of the two Riccati solutions.
        notes: what else there is to know, such as that a lower order was enough.
    """

    characteristic_values: Array
    truncation_error: float
    error_estimate: float
    notes: list[str]


def lqg(
    A: Matrix | None,
    B: Matrix,
    C: Matrix | None,
    *,
    E: Matrix | None = None,
    order: int | None = None,
    tol: float | None = None,
    Q: Matrix | None = None,
    R: Matrix | None = None,
    process_noise: Matrix | None = None,
    measurement_noise: Matrix | None = None,
    **keywords: Any,
) -> Controller:
    """The LQG controller of E x' = A x + B (u + w), y = C x + D u + v, reduced by balancing.

    Give its `order`, or `tol` for the least order that stabilises with that truncation error. Q and
    R weigh y and u, and the noises are the intensities of w and v; each defaults to the identity.
    `keywords` are those of `pdre.solve` for the plant, the accuracy and the launch.

    Raises:
        SolveError: also if the order does not stabilise the plant; it then names one that does.
    """
    for name in keywords.keys() & {"final_time", "form", "output", "check", *LOOP}:
        raise TypeError(f"unexpected keyword argument '{name}'")
    if (order is None) == (tol is None):
        raise InputError("an LQG controller needs one of order and tol")
    if order is not None and not (isinstance(order, numbers.Integral) and abs(order) < 2**31):
        raise InputError(f"order must be a whole number of states, not {order!r}")
    if tol is not None and not isinstance(tol, numbers.Real):
        raise InputError(f"tol must be a number, not {tol!r}")
    task = Task.of(
        dict(A=A, B=B, C=C, E=E, Q=Q, R=R, **keywords)
        | dict(lqg_process_noise=process_noise, lqg_measurement_noise=measurement_noise)
    )
    if _route.in_process(task):
        parts = _in_process(task, order, tol)
    else:
        parts = _by_command(task, *(("-lqg_order", order) if tol is None else ("-lqg_tol", tol)))
    controller = Controller(*(parts[name] for name in Controller._fields))
    controller.characteristic_values = np.ravel(parts["characteristic_values"])
    controller.truncation_error = float(parts["truncation_error"])
    controller.error_estimate = float(parts["error_estimate"])
    controller.notes = list(parts["notes"])
    return controller


def _in_process(task: Task, order: int | None, tolerance: float | None) -> dict[str, Any]:
    from . import _core, _equation
    from ._in_process import Model  # These start MPI.

    model = Model(task)
    design: dict[str, Any] = {"order": order, "tolerance": tolerance}
    for name, size in zip(NOISES, _equation.port_counts(model.fields)):
        if name in task.data:
            design[name.removeprefix("lqg_")] = model.layout.small(name, task.data[name], size)
    return model.design(task, _core.lqg, design)


def _by_command(task: Task, *design: object) -> dict[str, Any]:
    with scratch(None) as folder, command_line(task, folder) as words:
        path = os.path.join(folder, "controller.mat")
        produce([*words, *design], "-lqg_output", path, task.verbose, **task.launch)
        parts: dict[str, Any] = scipy.io.loadmat(path)
    scalars = {name: parts[name].item() for name in ("truncation_error", "error_estimate")}
    return parts | scalars | {"notes": "".join(parts["notes"]).splitlines()}
