"""The result of a solve with petsc4py objects, which also takes distributed states."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ._arrays import Array
from ._result import Contents, Result
from ._task import is_petsc

if TYPE_CHECKING:
    from ._in_process import Law


class PetscResult(Result):
    """A Result on every rank, whose arrays are whole and in PETSc's global numbering.

    `input`, and `cost` of a Vec, are collective, and use only each rank's own rows of the basis.
    """

    def __init__(self, source: str | Contents, law: Law) -> None:
        super().__init__(source)
        self._law: Law | None = law

    def close(self) -> None:
        self._law = None
        super().close()

    def input(self, t: float, x: Any) -> Array:
        """u = −K(t) x at the physical time t, plus the feedforward of `lqr_reference`."""
        return np.array(self._open_law().input(float(self._meant_times(t)), x))

    def cost(self, x0: Any, t: float = 0.0) -> float:
        """As for any Result, but x0 may be a Vec. For t > 0 that is gathered on every rank."""
        if not is_petsc(x0):
            return super().cost(x0, t)
        law = self._open_law()
        return law.cost(x0) if t == 0 else super().cost(law.gathered(x0), t)

    def cost_gradient(self, x0: Any) -> Array:
        """As for any Result, but x0 may be a Vec, which is gathered on every rank."""
        return super().cost_gradient(self._open_law().gathered(x0) if is_petsc(x0) else x0)

    def _open_law(self) -> Law:
        if self._law is None:
            raise ValueError("the result is closed")
        return self._law
