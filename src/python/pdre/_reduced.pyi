"""The library's small equation, without MPI or PETSc. `parts` are the datasets of
/reduced/equation. Whatever has no solution raises `Breakdown`."""

from collections.abc import Sequence
from typing import final

from ._arrays import Array

class Breakdown(OverflowError): ...

def input_sensitivity(parts: dict[str, Array], horizon: float, last: Array, x0: Array, /) -> Array:
    """The derivative of x0ᵀY(horizon)x0 by the equation's B. `last` is that Y."""

@final
class Evaluator:
    def __init__(
        self, parts: dict[str, Array], discrete: bool, period: float, filters: bool,
        step_rtol: float, /
    ) -> None: ...
    def Y(self, t: float, compression: Array, /) -> Array: ...
    def gains(self, times: Sequence[float], /) -> list[Array]:
        """With a period: for the inputs of the equation, at ascending times."""

@final
class Flow:
    def __init__(self, parts: dict[str, Array], horizon: float, /) -> None: ...
    def advance(self, z: Array, duration: float, /) -> Array: ...
    def reached_within(self, duration: float, /) -> Array | None: ...
