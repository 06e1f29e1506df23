"""Output-feedback controllers of low order."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from . import _by_command, _route
from ._arrays import Array
from ._errors import InputError
from ._task import LOOP, NOISES, Matrix, Task, check_order, is_whole, optional_number

_FIGURES = (
    "truncation_error", "error_estimate", "sample_time", "cost", "optimal_cost", "open_loop_cost",
    "modulus_margin", "phase_margin", "gamma", "least_gamma",
)


class _StateSpace(NamedTuple):
    a: Array
    b: Array
    c: Array
    d: Array


class Controller(_StateSpace):
    """z' = a z + b y, u = c z + d y. It is the tuple (a, b, c, d), and stabilises the full plant.

    Attributes:
        sample_time: if positive, z(k+1) = a z + b y(k), and u is held for this long.
        cost, optimal_cost, open_loop_cost: mean costs with the full plant, under this controller,
            the best of any order, and none.
        modulus_margin: the least singular value of the return difference at the plant's input.
        gain_margin: the lowest and the highest factor on any one input that keep the loop stable.
        phase_margin: the same for its phase, in degrees.
        gamma, least_gamma: from `hinf`, the norm with the full plant and the least of any order.
        plant: the converged small model (a, b, c, d) from [u; w] to [y; z], in continuous time.
        characteristic_values: all that the solves resolve, descending.
        truncation_error: 2 Σ μ/√(1 + μ²) over those that were left out.
        error_estimate: the relative error of the costs.
        notes: what else there is to know, such as that a lower order was enough.
    """

    sample_time: float
    cost: float
    optimal_cost: float
    open_loop_cost: float
    modulus_margin: float
    gain_margin: tuple[float, float]
    phase_margin: float
    gamma: float
    least_gamma: float
    plant: _StateSpace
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
    Bw: Matrix | None = None,
    Cz: Matrix | None = None,
    order: int | None = None,
    tol: float | None = None,
    Q: Matrix | None = None,
    R: Matrix | None = None,
    process_noise: Matrix | None = None,
    measurement_noise: Matrix | None = None,
    sample_time: float | None = None,
    integral: int | Sequence[int] = (),
    integral_weight: Matrix | None = None,
    **keywords: Any,
) -> Controller:
    """The LQG controller of E x' = A x + B u + Bw w, y = C x + D u + v, reduced by balancing.

    Give its `order`, or `tol` for the least order that stabilises with that truncation error. Q and
    R weigh z = Cz x and u, and the noises are the intensities of w and v; each defaults to the
    identity. Without Bw it is B, and without Cz, z = C x + D u.

    With `sample_time` the controller is digital, and `measurement_noise` is the covariance of a
    sample. It integrates the entries of y whose indices are in `integral`, and `integral_weight`
    weighs those integrals. `keywords` are those of `pdre.solve` for the plant, the accuracy and the
    launch.

    Raises:
        SolveError: also if the order does not stabilise the plant; it then names one that does.
    """
    if (order is None) == (tol is None):
        raise InputError("an LQG controller needs one of order and tol")
    outputs = list(np.ravel(np.asarray(() if integral is None else integral, dtype=object)))
    if not all(is_whole(output) and not isinstance(output, bool) for output in outputs):
        raise InputError(f"integral must be indices of outputs, not {integral!r}")
    return _designed(
        dict(lqg_tol=optional_number("tol", tol), lqg_integral=list(map(int, outputs)) or None),
        order,
        dict(A=A, B=B, C=C, E=E, Bw=Bw, Cz=Cz, Q=Q, R=R, sample_time=sample_time, **keywords)
        | dict(zip(NOISES, (process_noise, measurement_noise, integral_weight))),
    )


def hinf(
    A: Matrix | None,
    B: Matrix,
    C: Matrix | None,
    *,
    E: Matrix | None = None,
    Bw: Matrix | None = None,
    Cz: Matrix | None = None,
    order: int | None = None,
    gamma: float | None = None,
    Q: Matrix | None = None,
    R: Matrix | None = None,
    process_noise: Matrix | None = None,
    measurement_noise: Matrix | None = None,
    **keywords: Any,
) -> Controller:
    """A controller for the H∞ norm from (w, v) to (Q^½ z, R^½ u), for the plant of `lqg`.

    It must reach `gamma`. By default it aims at 1.1 times the least, and says in its notes if the
    `order` misses that. The default order is the least that reaches the aim. w and v count in
    units of the roots of their noises.

    Raises:
        SolveError: also if `gamma` is below the least, which it names; or if the order does not
            stabilise the plant or reach `gamma`, and it then names one that does.
    """
    return _designed(
        dict(hinf=True, hinf_gamma=optional_number("gamma", gamma)),
        order,
        dict(A=A, B=B, C=C, E=E, Bw=Bw, Cz=Cz, Q=Q, R=R, **keywords)
        | dict(zip(NOISES, (process_noise, measurement_noise))),
    )


def _designed(design: dict[str, Any], order: int | None, keywords: dict[str, Any]) -> Controller:
    """`design` goes by the names of the command's options."""
    for name in keywords.keys() & {"final_time", "form", "output", "check", "gamma", *LOOP}:
        raise TypeError(f"unexpected keyword argument '{name}'")
    check_order(order)
    given = design | {"lqg_order": order}
    given = {name: value for name, value in given.items() if value is not None}
    task = Task.of(keywords)
    if _route.in_process(task):
        return controller_of(_in_process(task, given))
    return controller_of(_by_command.design(task, given, "-lqg_output"))


def controller_of(parts: dict[str, Any]) -> Controller:
    """From the variables of a MAT file, with the notes as a list."""
    controller = Controller(*(parts[name] for name in Controller._fields))
    for name in _FIGURES:
        setattr(controller, name, float(parts[name].item()))
    lowest, highest = parts["gain_margin"].ravel().tolist()
    controller.gain_margin = lowest, highest
    controller.plant = _StateSpace(*(parts[f"plant_{name}"] for name in Controller._fields))
    controller.characteristic_values = np.ravel(parts["characteristic_values"])
    controller.notes = list(parts["notes"])
    return controller


def _in_process(task: Task, design: dict[str, Any]) -> dict[str, Any]:
    from . import _core, _equation
    from ._in_process import Model  # These start MPI.

    model = Model(task)
    inputs, outputs = _equation.port_counts(model.fields)
    disturbances = inputs if model.fields.get("Bw") is None else model.fields["Bw"].size[1]
    for name, size in zip(NOISES, (disturbances, outputs, len(design.get("lqg_integral", ())))):
        if name in task.data:
            design[name] = model.layout.small(name, task.data[name], size or None)
    return model.design(task, _core.controller, design)
