"""One exception for each way in which a solve can end without a converged result."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._estimate_result import Estimate
    from ._result import Result


class Error(Exception):
    """The base of the package's exceptions."""


class InputError(Error, ValueError):
    """A matrix, an option or a file cannot be used (exit status 2)."""


class SolveError(Error):
    """The solve failed (exit status 1), or the command was killed or could not be started."""


class StoppedError(Error):
    """The solve stopped on request (exit status 4). `-dre_resume` continues its checkpoint."""


class NotConvergedError(Error):
    """The tolerance was not met (exit status 3). `result` is the best that was found."""

    def __init__(self, result: Result | Estimate) -> None:
        super().__init__(result)
        self.result: Any = result

    def __str__(self) -> str:
        notes = "".join(f"\nnote: {note}" for note in self.result.notes)
        return (
            f"the solve did not converge: {self.result.reason}, estimated error "
            f"{self.result.error_estimate:.1e}. Pass check=False to use the result all the same"
        ) + notes
