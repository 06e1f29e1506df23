"""One solve of a small model by the command, judged against the oracle."""
from pathlib import Path

import pdre
from scipy import io, sparse

from double_double import wide
from equation import Equation, Series
from oracle import Answer
from runs import REDUCED_PENALTY, VANISHING_GAIN, Launch, Trial, read, run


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


def judge(path: Path, equation: Equation, answer: Answer, trial: Trial) -> None:
    def series(result: pdre.Result) -> Series:
        V = wide(result.file["V"][:])
        factors, data = [V @ wide(result.Y(t)) for t in equation.times], equation.as_control()
        VtB = wide(result.file["gain/VtB"][:]) if REDUCED_PENALTY in trial.message else None
        return Series.of([VY @ V.T for VY in factors], data,
                         None if VtB is None else [VY @ VtB for VY in factors])

    if found := read(path, series, trial):
        trial.times = equation.times
        trial.errors = found.errors(answer.series, equation, VANISHING_GAIN in trial.message)


def attempt(equation: Equation, answer: Answer, launch: Launch, rtol: float, folder: Path) -> Trial:
    result = folder / f"result_{rtol:g}.h5"
    trial = run([str(launch.command), *save(equation, folder), "-dre_rtol", f"{rtol:g}",
                 "-output", str(result)], launch, rtol, folder)
    if trial.status == 0:
        judge(result, equation, answer, trial)
    return trial
