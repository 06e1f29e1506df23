"""The compiled module. Every function is collective, and raises the package's exceptions.

`fields` has the members of the C++ `Equation`, with dictionaries for its structs and `filter` for
the form. A solve reads its options from PETSc's database, and ends when `stop` returns true.
"""

from collections.abc import Callable
from typing import Any, final

from petsc4py import PETSc

from ._arrays import Array

# The major and minor version of the PETSc that it was built for, and the bytes of an index.
petsc: tuple[int, int, int]

def first_text(comm: PETSc.Comm, text: str, /) -> str:
    """The text of the lowest rank that has one."""

def require_writable(comm: PETSc.Comm, path: bytes, /) -> None:
    """By a trial write of rank 0."""

def unused_options() -> list[str]: ...

def controller(
    comm: PETSc.Comm, fields: dict[str, Any], design: dict[str, Any], stop: Callable[[], bool], /
) -> dict[str, Any]:
    """From the command's options to the variables of its MAT file."""

def least_gamma(
    comm: PETSc.Comm, fields: dict[str, Any], design: dict[str, Any], stop: Callable[[], bool], /
) -> float: ...

def place(
    comm: PETSc.Comm, fields: dict[str, Any], design: dict[str, Any], stop: Callable[[], bool], /
) -> tuple[list[int], float, bool, float, list[str]]: ...

def reduce(
    comm: PETSc.Comm, fields: dict[str, Any], goal: dict[str, Any], stop: Callable[[], bool], /
) -> dict[str, Any]:
    """The variables of the command's MAT file, with this rank's rows of `left` and `right`."""

@final
class ClosedLoop: ...

@final
class Solution:
    def stopped(self) -> bool: ...
    def contents(
        self, comm: PETSc.Comm, loop: ClosedLoop | None, most_bytes: float, /
    ) -> tuple[dict[str, Any], list[tuple[str, str, Any]]] | None:
        """What `write` would store, whole on every rank. None if that is more than `most_bytes`."""
    def write(self, comm: PETSc.Comm, path: bytes, loop: ClosedLoop | None, /) -> None: ...

@final
class Problem:
    def __init__(self, comm: PETSc.Comm, fields: dict[str, Any], /) -> None: ...
    def solve(self, stop: Callable[[], bool], /) -> Solution: ...

@final
class Solver:
    def __init__(self, problem: Problem, /) -> None:
        """The `fields` of the problem must outlive it."""
    def is_current(self, comm: PETSc.Comm, /) -> bool: ...
    def solve(
        self, comm: PETSc.Comm, fields: dict[str, Any], stop: Callable[[], bool], /
    ) -> Solution:
        """With the final time, Q, R, N, B and gamma of `fields`."""

@final
class Estimate:
    def __init__(
        self, comm: PETSc.Comm, fields: dict[str, Any], given: dict[str, Any],
        stop: Callable[[], bool], /
    ) -> None:
        """`given` has y, smooth, and perhaps u and x0. The methods are those of Solution."""
    def contents(
        self, comm: PETSc.Comm, loop: ClosedLoop | None, most_bytes: float, /
    ) -> tuple[dict[str, Any], list[tuple[str, str, Any]]] | None: ...
    def write(self, comm: PETSc.Comm, path: bytes, loop: ClosedLoop | None, /) -> None: ...

@final
class KalmanFilter:
    def __init__(
        self, comm: PETSc.Comm, fields: dict[str, Any], x0: PETSc.Vec | None,
        stop: Callable[[], bool], /
    ) -> None: ...
    def step(self, comm: PETSc.Comm, y: list[float], u: list[float], /) -> list[float]: ...
    def hold(self, comm: PETSc.Comm, u: list[float], /) -> None: ...
    def field(self, comm: PETSc.Comm, deviation: bool, x: PETSc.Vec, /) -> None: ...
    def samples(self) -> int: ...
    def log_likelihood(self) -> float: ...
    def error_estimate(self) -> float: ...

@final
class Reference:
    def __init__(self, table: Array, outputs: int, final_time: float, /) -> None: ...

@final
class Regulator:
    def __init__(self, solution: Solution, reference: Reference | None, /) -> None: ...
    def input(self, tau: float, x: PETSc.Vec, /) -> list[float]: ...
    def cost(self, x0: PETSc.Vec, /) -> float: ...
    def simulate(self, plant: Problem, x0: PETSc.Vec, /) -> ClosedLoop: ...
