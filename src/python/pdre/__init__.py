"""Run the pdre solver for large Riccati equations, and use its results.

    with pdre.solve(A, B, C, final_time=1.0, ranks=4) as result:   # or pdre.open("result.h5")
        u = -result.gain(0.25) @ x

`pdre.plotting` draws a result.
"""

from ._command import run
from ._errors import Error, InputError, NotConvergedError, SolveError, StoppedError
from ._result import Result, open
from ._solve import solve

__all__ = [
    "Error",
    "InputError",
    "NotConvergedError",
    "Result",
    "SolveError",
    "StoppedError",
    "open",
    "run",
    "solve",
]
