"""`least_gamma` and `place`, which search on the small model of a kept basis."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from . import _route
from ._errors import InputError
from ._task import LOOP, Matrix, Task, is_whole

if TYPE_CHECKING:
    from ._in_process import Model


@dataclass(frozen=True, eq=False)
class Placement:
    """The best few of many actuators or sensors.

    Attributes:
        chosen: their indices, ascending.
        cost: trace(BwᵀX Bw) with them alone, or for sensors trace(Cz X Czᵀ).
        proved_best: whether all other sets were ruled out. If not, no single exchange does better.
        error_estimate: the relative error of the cost.
        notes: what else there is to know.
    """

    chosen: NDArray[np.intp]
    cost: float
    proved_best: bool
    error_estimate: float
    notes: list[str]


def least_gamma(
    A: Matrix | None,
    B: Matrix,
    C: Matrix | None,
    final_time: float,
    *,
    Bw: Matrix | None = None,
    **keywords: Any,
) -> float:
    """The least `gamma` for which `pdre.solve` has a solution, to `rtol`.

    With B = 0 and an infinite horizon it is the H∞ norm from w to Q^½ y. `keywords` are those of
    `pdre.solve` for the plant, the weights and the accuracy.
    """
    given = dict(A=A, B=B, C=C, final_time=final_time, Bw=Bw, **keywords)
    task, model = _model("least_gamma", given)
    from . import _core

    return model.design(task, _core.least_gamma, {})


def place(
    A: Matrix | None,
    B: Matrix | None,
    C: Matrix | None,
    *,
    count: int,
    Bw: Matrix | None = None,
    Cz: Matrix | None = None,
    final_time: float = math.inf,
    form: Literal["control", "filter"] = "control",
    **keywords: Any,
) -> Placement:
    """The `count` columns of B, or in filter form rows of C, that leave the least cost.

    The disturbance enters by Bw, and the cost weighs Cz x. They default to all of B and of C. R is
    a number, or has the size of all candidates. `keywords` are those of `pdre.solve` for the plant,
    the weights and the accuracy.

    Raises:
        SolveError: also if no set stabilises the plant; it then names the mode.
    """
    if not is_whole(count):
        raise InputError(f"count must be a whole number of candidates, not {count!r}")
    given = dict(A=A, B=B, C=C, Bw=Bw, Cz=Cz, final_time=final_time, form=form, **keywords)
    task, model = _model("place", given)
    from . import _core

    found = model.design(task, _core.place, {"count": int(count)})
    return Placement(np.array(found[0], np.intp), *found[1:])


def _model(name: str, keywords: dict[str, Any]) -> tuple[Task, Model]:
    for key in keywords.keys() & {"gamma", "steps", "times", "output", "check", *LOOP}:
        raise TypeError(f"unexpected keyword argument '{key}'")
    task = Task.of(keywords)
    _route.in_process(task, f"the command has no {name}")
    from ._in_process import Model  # It starts MPI.

    return task, Model(task)
