#!/usr/bin/python3
"""Time pdre beside other solvers, and print the table of docs/performance.md row by row.

  speed.py build/bin/pdre --models FOLDER --radi MMESS_CHECKOUT --rksm RKSM_CHECKOUT --ranks 2
  speed.py build/bin/pdre membrane wind --earlier OLD/bin/pdre

Leave the machine idle. The status is 1 if a run failed or did not converge.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import io

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parents[1] / "src" / "python"))  # Unless the package is installed.

import models  # noqa: E402
import pdre  # noqa: E402


class Workload(NamedTuple):
    options: str  # {} stands for the file of the matrices.
    source: str | Callable[[], models.Matrices] | None = None  # A public model, or a generator.
    beside: tuple[str, ...] = ("earlier",)
    with_error: bool = True  # Not where the tighter solve is dear.


WORKLOADS = {
    "rail_79841": Workload("-dre_final_time inf", "rail_79841", ("radi", "ranks", "earlier")),
    "rail_5177": Workload("-dre_final_time 4500 -dre_steps 90", "rail_5177", ("rksm", "earlier")),
    "convdiff_10000": Workload("-Z0 {}:Z0 -dre_final_time 1 -dre_steps 1000",
                               models.convection_diffusion, ("rksm", "earlier")),
    "cantilever": Workload("-Q 1e8 -R 1e-4 -dre_final_time inf", models.cantilever, ("modal",)),
    "membrane": Workload("-model membrane -model_grid 71 -dre_final_time 5"),
    "cylinder": Workload("-G {}:G -dre_final_time 8 -dre_steps 64", "cylinder"),
    "wind": Workload("-model wind -model_grid 100 -dre_rtol 1e-4", with_error=False),
    "weights_regions": Workload(
        "-state_weight {}:W -terminal_weight {}:WT -dre_final_time 2 -dre_steps 64",
        models.weighted_regions),
    # Earlier builds need -dre_all_times to hold the tolerance before the first stored time.
    "convdiff3d": Workload("-model convdiff3d -model_grid 48 -dre_all_times",
                           beside=("ranks", "earlier"), with_error=False),
    "convdiff2d": Workload("-model convdiff2d -model_grid 1000 -dre_all_times",
                           beside=("ranks", "earlier"), with_error=False),
}
HEAD = ("Workload", "n", "Solver", "Seconds", "Ratio", "Columns", "GiB", "Error")
OCTAVE = ("octave-cli", "--norc", "--no-history", "--quiet")
SECONDS_TO_REPEAT = 5
REFERENCE_RTOL = 1e-8


class Run(NamedTuple):
    seconds: float
    columns: int
    peak_bytes: float
    n: int
    time: float  # The physical time of the gain.
    gain: Any


class Failure(Exception):
    """A run that gave no time that counts."""


def read_model(folder: Path, name: str) -> models.Matrices:
    if (path := folder / f"{name}.mat").is_file():
        variables = io.loadmat(path, mat_dtype=True)
        return {key: value for key, value in variables.items() if not key.startswith("__")}
    paths = {key: folder / f"{name}_c60.{key}" for key in "ABCE"}
    if not all(path.is_file() for path in paths.values()):
        raise FileNotFoundError(f"{folder} has neither {name}.mat nor {name}_c60.{{A,B,C,E}}")
    return {key: io.mmread(str(path)) for key, path in paths.items()}


def solve(command: str, words: list[str], output: Path, ranks: int = 1) -> pdre.Result:
    # Without a launcher between them, the command would inherit this process's peak memory.
    launcher = os.environ.get("PDRE_LAUNCHER", "mpiexec")
    return pdre.run(words, output, ranks=ranks, launcher=launcher, command=command)


def run_pdre(command: str, words: list[str], scratch: Path, ranks: int = 1) -> Run:
    with solve(command, words, scratch / "result.h5", ranks) as result:
        root, profile = result.file.attrs, result.file["profile"].attrs
        if root["ranks"] != ranks:
            raise Failure(f"it ran on {root['ranks']} ranks: is the launcher of another MPI?")
        return Run(root["solve_seconds"], profile["krylov_columns"],
                   profile["total_peak_memory_bytes"], result.n, 0, result.gain(0))


def run_peer(script: str, checkout: Path, words: list[str], scratch: Path) -> Run:
    """A script in peers/ reads the matrices and options from problem.mat, and writes answer.mat."""
    numbers = {name[1:]: float(value) for name, value in zip(words[::2], words[1::2])
               if name in ("-Q", "-R", "-dre_final_time", "-dre_steps")}
    problem = read_model(scratch, "model") | numbers | {"checkout": str(checkout.resolve())}
    io.savemat(scratch / "problem.mat", problem)
    interpreter = OCTAVE if script.endswith(".m") else (sys.executable,)
    ended = subprocess.run([*interpreter, HERE / "peers" / script], cwd=scratch,
                           capture_output=True, text=True, errors="replace")
    if ended.returncode:
        raise Failure(ended.stderr.strip() or f"it ended with status {ended.returncode}")
    answer = io.loadmat(scratch / "answer.mat")
    kibibytes = int(re.findall(r"VmHWM:\s*(\d+)", answer["status"].item())[0])
    return Run(answer["seconds"].item(), int(answer["width"].item()), 1024 * kibibytes,
               answer["gain"].shape[1], answer["time"].item(), answer["gain"])


def solvers(
    workload: Workload, given: argparse.Namespace
) -> dict[str, Callable[[list[str], Path], Run]]:
    others: dict[str, tuple[str, Callable[[list[str], Path], Run]]] = {
        "radi": ("RADI", partial(run_peer, "radi.m", given.radi)),
        "rksm": ("RKSM-DRE", partial(run_peer, "rksm.m", given.rksm)),
        "modal": ("SciPy, 60 modes", partial(run_peer, "modal.py", HERE)),
        "earlier": ("Earlier pdre", partial(run_pdre, given.earlier)),
        "ranks": (f"pdre, {given.ranks} ranks",
                  partial(run_pdre, given.command, ranks=given.ranks)),
    }
    chosen = (others[key] for key in workload.beside if key == "modal" or getattr(given, key))
    return {"pdre": partial(run_pdre, given.command), **dict(chosen)}


def median_run(run: Callable[[], Run], repeats: int) -> Run:
    runs = [run()]
    while len(runs) < repeats and sum(done.seconds for done in runs) < SECONDS_TO_REPEAT:
        runs.append(run())
    return sorted(runs, key=lambda done: done.seconds)[(len(runs) - 1) // 2]


def gain_error(run: Run, reference: Path) -> str:
    with pdre.open(reference) as result:
        wanted = result.gain(run.time)
    error = np.linalg.norm(run.gain - wanted) / np.linalg.norm(wanted)
    return f"< {REFERENCE_RTOL}" if error < REFERENCE_RTOL else f"{error:.0e}"


def rows(name: str, given: argparse.Namespace, scratch: Path) -> Iterator[tuple[str, ...]]:
    workload, file, reference = WORKLOADS[name], scratch / "model.mat", scratch / "reference.h5"
    words = [word.replace("{}", str(file)) for word in workload.options.split()]
    if source := workload.source:
        io.savemat(file, source() if callable(source) else read_model(given.models, source))
        words += ["-input", str(file)]
    first = None
    for solver, runner in solvers(workload, given).items():
        try:
            run = median_run(partial(runner, words, scratch), given.repeats)
        except (Failure, pdre.Error) as failure:
            raise Failure(f"{solver}: {failure}") from None
        if not first and workload.with_error:
            solve(given.command, [*words, "-dre_rtol", str(REFERENCE_RTOL)], reference).close()
        title = ("", "") if first else (f"`{name}`", f"{run.n:,}")
        first = first or run
        yield (*title, solver, f"{run.seconds:#.3g}".rstrip("."),
               f"{run.seconds / first.seconds:#.3g}".rstrip(".") if run is not first else "",
               str(run.columns), f"{run.peak_bytes / 2**30:.2f}",
               gain_error(run, reference) if workload.with_error else "")


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("command", help="such as build/bin/pdre")
    add("workloads", nargs="*", default=list(WORKLOADS),
        help=f"any of {', '.join(WORKLOADS)}; default: all")
    add("--models", type=Path, default=Path(), metavar="FOLDER",
        help="holds rail_79841.mat, rail_5177.mat and cylinder.mat, or for a rail the files "
        "rail_N_c60.{A,B,C,E}; a workload without its model is skipped; default: this folder")
    add("--radi", type=Path, metavar="FOLDER", help="a checkout of M-M.E.S.S. 3.0; needs Octave")
    add("--rksm", type=Path, metavar="FOLDER",
        help="a checkout of RKSM-DRE; needs Octave and its control package")
    add("--earlier", metavar="COMMAND", help="another build of pdre")
    add("--ranks", type=int, help="also runs the large models on so many ranks")
    add("--repeats", type=int, default=3,
        help=f"the median of so many runs, or fewer after {SECONDS_TO_REPEAT} s; default: 3")
    given = parser.parse_intermixed_args()
    for name in set(given.workloads) - set(WORKLOADS):
        parser.error(f"there is no workload {name}; choose from {', '.join(WORKLOADS)}")
    for program in given.command, given.earlier, (given.radi or given.rksm) and OCTAVE[0]:
        if program and not shutil.which(program):
            parser.error(f"cannot find the executable {program}")
    for checkout, file in (given.radi, "mess_path.m"), (given.rksm, "RKSM_DRE_FINAL.m"):
        if checkout and not (checkout / file).is_file():
            parser.error(f"there is no {file} in {checkout}")
    return given


def main() -> int:
    given, status = parse(), 0
    os.environ.update(OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", OMP_NUM_THREADS="1")
    print(f"| {' | '.join(HEAD)} |\n{'|---' * len(HEAD)}|", flush=True)
    for name in given.workloads:
        try:
            with tempfile.TemporaryDirectory(prefix="pdre-speed-") as scratch:
                for cells in rows(name, given, Path(scratch)):
                    print(f"| {' | '.join(cells)} |".replace("  ", " "), flush=True)
        except FileNotFoundError as missing:
            print(f"{name} is skipped: {missing}", file=sys.stderr)
        except (Failure, pdre.Error) as failure:
            print(f"{name} failed: {failure}", file=sys.stderr)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
