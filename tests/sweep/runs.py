"""A run of pdre under a limit of CPU time, and the verdict on it."""
import os
import resource
import shlex
import signal
import subprocess
import traceback
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import numpy as np
import pdre

from double_double import Array

Values = TypeVar("Values")

CPU_SECONDS = 30
ALLOWED = 3  # Times the tolerance.
NOT_CONVERGED, OUT_OF_TIME = 3, -signal.SIGXCPU
VERDICTS = ("right", "wrong", "unsolved", "failed")
VANISHING_GAIN = "X B is so small beside X and B"  # From the note in the result.
REDUCED_PENALTY = "X times the given B is not XB"


@dataclass(frozen=True)
class Launch:
    command: Path
    options: Sequence[str] = ()
    cpu_seconds: int = CPU_SECONDS


@dataclass
class Trial:
    """`errors` has those of each quantity at the `times`. A negative `status` is a signal."""

    rtol: float
    status: int
    seconds: float
    command_line: str
    output: str
    message: str
    times: Array = field(default_factory=lambda: np.zeros(0))
    errors: dict[str, Array] = field(default_factory=dict)
    estimate: float = np.nan

    @property
    def error(self) -> float:
        return max((float(errors.max()) for errors in self.errors.values()), default=np.nan)

    @property
    def verdict(self) -> str:
        if self.status != 0:
            return "unsolved" if self.status in (NOT_CONVERGED, OUT_OF_TIME) else "failed"
        return "right" if self.error <= ALLOWED * self.rtol else "wrong"


def read(path: Path, evaluate: Callable[[pdre.Result], Values], trial: Trial) -> Values | None:
    """A result that cannot be evaluated is a failure. A warning is no excuse for an error."""
    try:
        with warnings.catch_warnings(), pdre.open(path) as result:
            warnings.simplefilter("ignore")
            trial.estimate = np.fmax(trial.estimate, result.error_estimate)
            trial.message = "; ".join(filter(None, [trial.message, *result.notes]))
            return evaluate(result)
    except Exception as error:
        trial.status, trial.message = 1, f"reading the result raised {error!r}"
        trial.output += traceback.format_exc()
        return None


def cpu_of_children() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def run(words: list[str], launch: Launch, rtol: float, folder: Path) -> Trial:
    """The options go by the environment, which serves a Solver too."""
    options, before = shlex.join(launch.options), cpu_of_children()
    # Runs of Open MPI side by side would remove each other's session folder.
    env = {**os.environ, "OMPI_MCA_orte_tmpdir_base": str(folder), "PETSC_OPTIONS": options}
    # The limit on the wall time is for a run that waits for ever.
    limits = ["timeout", str(40 * launch.cpu_seconds), "prlimit", "--core=0",
              f"--cpu={launch.cpu_seconds}:"]
    done = subprocess.run(limits + words, env=env, stdin=subprocess.DEVNULL, capture_output=True,
                          text=True, errors="replace")
    lines = done.stderr.splitlines()
    message = "; ".join([line for line in lines if line.startswith("pdre:")] or lines[-1:])
    if done.returncode == OUT_OF_TIME:
        message = f"no end within {launch.cpu_seconds} s"
    return Trial(rtol, done.returncode, cpu_of_children() - before,
                 f"PETSC_OPTIONS={shlex.quote(options)} {shlex.join(words)}",
                 done.stdout + done.stderr, message)


def relative_errors(found: Array, wanted: Array, times: Array, first_stored: float,
                    against_largest: bool = False, deepest_decay: float = 0,
                    beside_x0: bool = False) -> Array:
    """Each against its own size, or if that is zero or if so asked, against the largest.

    Before the first stored time t₁ the size is at least t / t₁ of that at t₁, since a gain may
    start from less than any rounding error. Beside an X0, whose errors it shares from the start, it
    is at least that at t₁. Nor is it below `deepest_decay` of an earlier size.
    """
    sizes, early = np.linalg.norm(wanted, axis=(1, 2)), times < first_stored
    shares = 1 if beside_x0 else times[early] / first_stored
    sizes[early] = np.maximum(sizes[early], sizes[~early][0] * shares)
    sizes = np.maximum(sizes, deepest_decay * np.maximum.accumulate(sizes))
    sizes = np.where((sizes == 0) | against_largest, sizes.max() or 1, sizes)
    errors = np.linalg.norm(found - wanted, axis=(1, 2)) / sizes
    return np.where(np.isnan(errors), np.inf, errors)
