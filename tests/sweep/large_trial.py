"""The solves of a large model, judged at stored times, between them and before the first."""
import pickle
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pdre
from scipy import io, sparse

import large_oracle
from double_double import Array
from large_models import LargeModel, Request
from runs import ALLOWED, VANISHING_GAIN, Launch, Trial, read, relative_errors, run

SETTINGS = ("final_time", "steps", "rtol", "form", "discrete", "sample_time")
PROBES = 16  # Random vectors, whose products with a matrix give its norm to about a third.


def request_keywords(request: Request, rtol: float) -> dict[str, Any]:
    keywords = {"final_time": request.final_time, "R": request.R, "rtol": rtol}
    if request.Q.size:
        keywords["Q"] = request.Q
    return keywords if np.isinf(request.final_time) else {**keywords, "steps": request.steps}


def save(keywords: dict[str, Any], path: Path) -> list[str]:
    """Writes the matrices, and returns the command's options."""
    matrices, words = {}, []
    for name, value in keywords.items():
        if isinstance(value, list):
            named = {f"{name}{index}": term for index, term in enumerate(value)}
        else:
            named = {name: value} if sparse.issparse(value) or np.ndim(value) else {}
        matrices.update(named)
        words += [f"-dre_{name}" if name in SETTINGS else f"-{name}",
                  ",".join(f"{path}:{key}" for key in named) or str(value)]
    io.savemat(path, matrices)
    return words


def judged_times(request: Request, period: float) -> tuple[Array, float]:
    """And the first stored one. Each is few powers of two times that, which spares the oracle."""
    T, first_stored = request.final_time, request.final_time / request.steps
    if np.isinf(T):
        return np.array([T]), T
    times = first_stored * np.array([1 / large_oracle.FINEST, 2**-9, 2**-5, 3 / 8, 1, 1.25, 2, 2.5,
                                     request.steps - 0.5])
    if period:
        times = period * np.unique(np.maximum(np.floor(times / period + 0.5), 1))
        first_stored = period * max(np.floor(first_stored / period + 0.5), 1)
    return np.r_[times[times < T * (1 - 1e-9)], T], first_stored


def evaluate(model: LargeModel, path: Path, times: Array, probes: Array, launch: Launch,
             trial: Trial) -> dict[str, Array] | None:
    """The gain, and X times the probes. If that fails, the trial's status says so."""
    def values(result: pdre.Result) -> dict[str, Array]:
        if model.is_filter:
            K = result.gain(times).transpose(0, 2, 1)
        else:
            K = result.gain(times if np.isinf(times[0]) else times[-1] - times)
        return {"K": K} if model.weights else {
            "K": K, "X": np.array([result.X(t) @ probes for t in times])}

    if "read by -result" in model.complications:
        source, path = path, path.with_suffix(".times.h5")
        words = ["-result", source, "-dre_times", ",".join(map(repr, times)), "-output", path]
        again = run([*map(str, [launch.command, *words])], launch, trial.rtol, path.parent)
        if again.status != 0:
            trial.status, trial.message = again.status, f"with -result: {again.message}"
            return None
    return read(path, values, trial)


def judge(model: LargeModel, request: Request, path: Path, launch: Launch, trial: Trial) -> bool:
    """Adds the errors of one result. False if the oracle cannot tell whether they are too large."""
    times, first_stored = judged_times(request, model.period)
    # A regulator's X counts only as Eᵀ X E, so its rows for constraints may be anything.
    rows = (model.is_filter | (model.plant.E.diagonal() != 0))[:, None]
    probes = rows * np.random.RandomState(0).randn(len(rows), PROBES)
    found, allowed = evaluate(model, path, times, probes, launch, trial), ALLOWED * trial.rtol
    if not found:
        return True
    against_peak = {"X": False, "K": bool(model.tables) or VANISHING_GAIN in trial.message}

    def differences(first: dict[str, Array], second: dict[str, Array]) -> Array:
        return np.array([relative_errors(
            *(series[name] * (rows if name == "X" else 1) for series in (first, second)),
            times, first_stored, against_peak[name], large_oracle.DEEPEST_DECAY,
            beside_x0=name == "K" and model.Z0.size > 0) for name in found])

    wanted = large_oracle.solve(model, request, times, probes, 0.1 * trial.rtol)
    errors = differences(found, wanted)
    if errors.max() > allowed:
        finer = large_oracle.solve(model, request, times, probes, max(1e-3 * trial.rtol, 1e-11))
        errors, doubts = differences(found, finer), differences(wanted, finer)
        if errors.max() > allowed and not np.any(errors > allowed + 10 * doubts):
            return False
    trial.times = np.r_[trial.times, times]
    for name, row in zip(found, errors):
        trial.errors[name] = np.r_[trial.errors.get(name, []), row]
    return True


def attempt(model: LargeModel, launch: Launch, rtol: float, folder: Path) -> Trial | None:
    """None if the oracle cannot judge it."""
    requests = [request_keywords(request, rtol) for request in model.requests]
    results = [folder / f"result_{index}.h5" for index in range(len(requests))]
    if len(requests) > 1:
        (folder / "model.pickle").write_bytes(pickle.dumps((model.keywords(), requests)))
        words = ["env", f"PYTHONPATH={Path(pdre.__file__).parents[1]}", sys.executable,
                 str(Path(__file__).with_name("reuse.py")), str(folder)]
    else:
        words = [str(launch.command), "-output", str(results[0]),
                 *save({**model.keywords(), **requests[0]}, folder / "model.mat")]
    trial = run(words, launch, rtol, folder)
    judged = [judge(model, request, path, launch, trial)
              for request, path in zip(model.requests, results) if trial.status == 0]
    return trial if all(judged) or trial.error > ALLOWED * rtol else None
