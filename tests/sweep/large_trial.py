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
from runs import ALLOWED, VANISHING_GAIN, Launch, Trial, reading, relative_errors, run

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


def evaluate(result: pdre.Result, times: Array, probes: Array) -> dict[str, Array]:
    if result.form == "filter":
        found = {"K": result.gain(times).transpose(0, 2, 1)}
    else:
        found = {"K": result.gain(times if np.isinf(times[0]) else result.final_time - times)}
    if result.holds_x:
        found["X"] = np.array([result.X(t) @ probes for t in times])
    return found


def judge(model: LargeModel, request: Request, path: Path, launch: Launch, trial: Trial) -> None:
    """Adds the errors of one result, less 3 times what the oracle is uncertain by."""
    times, first_stored = judged_times(request, model.period)
    # A regulator's X counts only as Eᵀ X E, so its rows for constraints may be anything.
    rows = (model.is_filter | (model.plant.E.diagonal() != 0))[:, None]
    probes = rows * np.random.RandomState(0).randn(len(rows), PROBES)
    if "read by -result" in model.complications:
        source, path = path, path.with_suffix(".times.h5")
        again = run([str(launch.command), "-result", str(source), "-output", str(path), "-dre_times",
                     ",".join(map(repr, times))], Launch(launch.command), trial.rtol, path.parent)
        trial.status, trial.message = again.status, again.message or trial.message
    if trial.status == 0:
        with reading(path, trial) as result:
            found = evaluate(result, times, probes)
    if trial.status != 0:
        return

    def errors(found: dict[str, Array], wanted: dict[str, Array]) -> dict[str, Array]:
        against_peak = bool(model.tables) or VANISHING_GAIN in trial.message
        errors = {"K": relative_errors(found["K"], wanted["K"], times, first_stored, against_peak,
                                       large_oracle.DEEPEST_DECAY)}
        if "X" in wanted:
            errors["X"] = relative_errors(rows * found["X"], rows * wanted["X"], times, first_stored,
                                          False, large_oracle.DEEPEST_DECAY)
        return errors

    wanted = large_oracle.solve(model, request, times, probes, 0.1 * trial.rtol)
    new = errors(found, wanted)
    if np.max([*new.values()]) > ALLOWED * trial.rtol:
        finer = large_oracle.solve(model, request, times, probes, max(1e-3 * trial.rtol, 1e-11))
        doubts = errors(wanted, finer)
        new = {name: np.fmax(row - 3 * doubts[name], 0)
               for name, row in errors(found, finer).items()}
        trial.message += f" (the oracle is uncertain by {np.max([*doubts.values()]):.0e})"
    trial.times = np.r_[trial.times, times]
    trial.errors = {name: np.r_[trial.errors.get(name, []), row] for name, row in new.items()}


def attempt(model: LargeModel, launch: Launch, rtol: float, folder: Path) -> Trial:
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
    for request, path in zip(model.requests, results):
        if trial.status == 0:
            judge(model, request, path, launch, trial)
    return trial
