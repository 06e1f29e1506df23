"""Solve large Riccati equations, and design controllers from their solutions.

    with pdre.solve(A, B, C, final_time=1.0) as result:   # or pdre.open("result.h5")
        u = -result.gain(0.25) @ x

`pdre.plotting` draws a result or a design.
"""

from ._command import run
from ._errors import Error, InputError, NotConvergedError, SolveError, StoppedError
from ._estimate import KalmanFilter, estimate
from ._estimate_result import Estimate, open_estimate
from ._lqg import Controller, hinf, lqg
from ._petsc_result import PetscResult
from ._reduce import ReducedModel, reduce
from ._result import Result, open
from ._searches import Placement, least_gamma, place
from ._solve import Solver, solve

__version__ = "0.1.0"

__all__ = [
    "Controller",
    "Error",
    "Estimate",
    "InputError",
    "KalmanFilter",
    "NotConvergedError",
    "PetscResult",
    "Placement",
    "ReducedModel",
    "Result",
    "SolveError",
    "Solver",
    "StoppedError",
    "estimate",
    "hinf",
    "least_gamma",
    "lqg",
    "open",
    "open_estimate",
    "place",
    "reduce",
    "run",
    "solve",
]
