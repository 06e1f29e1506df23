"""One solve of a model by the command, judged against the oracle."""
import os
import shlex
import subprocess
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
from scipy import io, sparse

from double_double import Array, wide
from equation import Equation, Series
from oracle import Answer

TIMEOUT = 60
ALLOWED = 3  # Times the tolerance.
VANISHING_GAIN = "X B is so small beside X and B"  # From the note in the result.


@dataclass(frozen=True)
class Trial:
    """`status` is None after a timeout, and `errors` as `Series.errors` gives them."""

    rtol: float
    status: int | None
    command_line: str
    output: str
    message: str
    errors: Array | None = None
    estimate: float = np.nan

    @property
    def error(self) -> float:
        return np.nan if self.errors is None else float(self.errors.max())

    @property
    def verdict(self) -> str:
        if self.status != 0:
            return "unsolved"
        return "right" if self.error <= ALLOWED * self.rtol else "wrong"


def is_judge_of(answer: Answer, rtol: float) -> bool:
    return answer.uncertainty <= 0.03 * rtol


def save(equation: Equation, folder: Path) -> list[str]:
    """Writes the matrices, and returns the options that state the equation."""
    path = folder / "model.mat"
    io.savemat(path, {name: sparse.csc_matrix(matrix) if name in ("A", "E") else matrix
                      for name, matrix in equation.matrices.items()})
    words = [word for name in equation.matrices for word in (f"-{name}", f"{path}:{name}")]
    words += ["-dre_form", equation.form, "-dre_final_time", repr(float(equation.final_time))]
    words += ["-triangles", "general"]  # Some cascades have a triangular A and E.
    return words + (["-dre_steps", str(equation.steps)] if len(equation.times) > 1 else [])


def read_result(path: Path, equation: Equation, answer: Answer) -> tuple[Array, float, str]:
    """The errors of a result file, its own estimate and its notes."""
    with h5py.File(path) as file:
        np.testing.assert_allclose(file["t"][:], equation.times, rtol=1e-14)
        V, notes = wide(file["V"][:]), file.attrs["notes"]
        notes = notes.decode() if isinstance(notes, bytes) else notes
        found = Series.of([V @ wide(Y) @ V.T for Y in file["Y"][:]], equation.as_control())
        return (found.errors(answer.series, VANISHING_GAIN in notes),
                float(file.attrs["error_estimate"]), notes)


def attempt(command: list[str], equation: Equation, answer: Answer, rtol: float,
            folder: Path) -> Trial:
    result = folder / f"result_{rtol:g}.h5"
    result.unlink(missing_ok=True)
    words = [*command, *save(equation, folder), "-dre_rtol", f"{rtol:g}", "-output", str(result)]
    # Runs of Open MPI side by side would remove each other's session folder.
    env = {**os.environ, "OMPI_MCA_orte_tmpdir_base": str(folder)}
    try:
        run = subprocess.run(words, env=env, stdin=subprocess.DEVNULL, capture_output=True,
                             text=True, errors="replace", timeout=TIMEOUT)
    except subprocess.TimeoutExpired:
        return Trial(rtol, None, shlex.join(words), "", f"no end within {TIMEOUT} s")
    errors, estimate, notes = None, np.nan, ""
    if result.exists():
        errors, estimate, notes = read_result(result, equation, answer)
    lines = [line for line in run.stderr.splitlines() if line.startswith("pdre:")]
    return Trial(rtol, run.returncode, shlex.join(words), run.stdout + run.stderr,
                 "; ".join(lines + notes.splitlines()), errors, estimate)
