#!/usr/bin/python3
"""Time pdre against another build, against itself on more ranks, and against RKSM-DRE.

  speed.py build/bin/pdre --models FOLDER --against old/bin/pdre --peer RKSM_CHECKOUT
  speed.py build/bin/pdre --rows convdiff3d heat1d --ranks 2 4 --repeats 1

Prints a Markdown table, with progress on standard error. The runs of a row take turns, and the
quickest of each kind counts. All have one BLAS thread, and pdre has its default tolerance. A run
that does not converge ends the script with status 1. Leave the machine idle.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from scipy import io, sparse

ROOT = Path(__file__).resolve().parents[2]
sys.path.append(str(ROOT / "src" / "python"))  # Unless the package is installed.

import pdre  # noqa: E402


class Case(NamedTuple):
    options: dict[str, object]
    files: dict[str, str] = {}  # For an option, FILE or FILE:VARIABLE in the folder of models.
    for_peer: bool = False


CASES = {
    "convdiff2d": Case({"model": "convdiff2d", "model_grid": 1000}),
    "convdiff3d": Case({"model": "convdiff3d", "model_grid": 48}),
    "rail_79841": Case({"dre_final_time": 4500}, {"input": "rail_79841.mat"}),
    "rail_5177": Case(
        {"dre_final_time": 4500, "dre_steps": 90},
        {name: f"rail_5177_c60.{name}" for name in "ABCE"},
        for_peer=True,
    ),
    "convdiff_10000": Case(
        {"dre_final_time": 1, "dre_steps": 1000},
        {"input": "convdiff_10000.mat", "Z0": "convdiff_10000.mat:Z0"},
        for_peer=True,
    ),
    "heat1d": Case({"model": "heat1d", "model_grid": 200_000}),
}
HEAD = ("Model", "n", "Solver", "Ranks", "Seconds", "Columns", "GiB", "Ratio", "Speed-up")
LEGEND = (
    "Ratio is the time over pdre's on one rank, and speed-up is its inverse. Columns are counted "
    "before compression. GiB is the peak memory of all ranks together."
)

PEER, PEER_FUNCTION, OCTAVE = "RKSM-DRE", "RKSM_DRE_FINAL", "octave-cli"
# RKSM-DRE is written for MATLAB. There `care` has a default R, and `spdiags` takes a lone argument,
# whose result RKSM-DRE does not use. Nor does it use that of `condest`, which takes seconds in
# Octave. It ends with plots.
SHIMS = {
    "care": "function X = care(A, B, Q)\n"
    "  global control_care\n  X = control_care(A, B, Q, eye(columns(B)));\nend\n",
    "spdiags": "function unused = spdiags(poles)\n  unused = 0;\nend\n",
    "condest": "function unused = condest(E)\n  unused = 1;\nend\n",
    **{
        name: f"function {name}(varargin)\nend\n"
        for name in ("figure", "semilogy", "xlabel", "ylabel", "hold")
    },
}
# The settings are those of the authors' example, with direct solves. Every choice of what to time
# favours the peer: the ordering, the factor of E and the spectral bounds are left out, and it takes
# all steps but keeps only the last, because Octave would copy its growing array in each.
PEER_SCRIPT = f"""
pkg load control
warning("off", "Octave:shadowed-function");
load model.mat
p = symamd(spones(A) + spones(A') + spones(E));
A = A(p, p);
E = E(p, p);
L = chol(E, "lower");
model = struct("A", A, "E", E, "EL", L, "EU", L', "B", full(B(p, :)), "C", full(C(:, p)),
               "Z", full(Z0(p, :)));
loose = struct("tol", 1e-2, "v0", cos((1:rows(A))'));
slowest = abs(eigs(A, E, 1, "sm", loose));
fastest = abs(eigs(A, E, 1, "lm", loose));
space = struct("m", 100, "tol", 1e-7, "smin", slowest, "smax", fastest, "ch", 0, "period", 1,
               "Hritz", 1, "iterative", 0);
times = struct("tim", T, "stpsiz", T / 10, "refinestep", T / steps, "alltimes", 0);
global control_care
control_care = @care;
addpath(checkout, fullfile(pwd, "shims"));
start = tic;
[~, ~, basis] = {PEER_FUNCTION}(model, space, times);
printf("\\nmeasured %d %.6f %d %d\\n", rows(A), toc(start), columns(basis), getrusage().maxrss);
"""


class Run(NamedTuple):
    n: int
    seconds: float
    columns: int
    peak_bytes: int


class Failure(Exception):
    """A run that gave no time that counts."""


def run_pdre(command: str, ranks: int, case: Case, models: Path) -> Run:
    options = case.options | {name: models / file for name, file in case.files.items()}
    words = [word for name, value in options.items() for word in (f"-{name}", value)]
    with tempfile.TemporaryDirectory(prefix="pdre-speed-") as scratch:
        with pdre.run(words, Path(scratch) / "result.h5", ranks=ranks, command=command) as result:
            root, profile = result.file.attrs, result.file["profile"].attrs
            if root["ranks"] != ranks:
                raise Failure(f"it ran on {root['ranks']} ranks: is the launcher of another MPI?")
            return Run(
                result.n,
                root["solve_seconds"],
                profile["krylov_columns"],
                profile["total_peak_memory_bytes"],
            )


def peer_model(case: Case, models: Path) -> dict[str, object]:
    if "input" in case.files:
        found = io.loadmat(models / case.files["input"])
    else:
        found = {name: io.mmread(str(models / file)) for name, file in case.files.items()}
    n = found["A"].shape[0]
    defaults = {"E": sparse.identity(n), "Z0": sparse.csc_matrix((n, 1))}
    return {name: found.get(name, defaults.get(name)) for name in ("A", "B", "C", "E", "Z0")} | {
        "T": float(str(case.options["dre_final_time"])),
        "steps": float(str(case.options["dre_steps"])),
    }


def run_peer(checkout: Path, case: Case, models: Path) -> Run:
    with tempfile.TemporaryDirectory(prefix="pdre-speed-") as scratch:
        folder = Path(scratch)
        (folder / "shims").mkdir()
        for name, code in SHIMS.items():
            (folder / "shims" / f"{name}.m").write_text(code)
        (folder / "measure.m").write_text(PEER_SCRIPT)
        variables = peer_model(case, models) | {"checkout": str(checkout.resolve())}
        io.savemat(folder / "model.mat", variables)
        words = [OCTAVE, "--norc", "--no-history", "--quiet", "measure.m"]
        run = subprocess.run(words, cwd=folder, capture_output=True, text=True, errors="replace")
    measured = re.search(r"^measured (\d+) (\S+) (\d+) (\d+)$", run.stdout, re.MULTILINE)
    if measured is None:
        raise Failure(f"Octave ended with status {run.returncode}\n{run.stderr.strip()}")
    if "Tolerance Reached" not in run.stdout:
        raise Failure("not converged")
    return Run(int(measured[1]), float(measured[2]), int(measured[3]), 1024 * int(measured[4]))


def measure(name: str, options: argparse.Namespace) -> dict[tuple[str, int], Run]:
    """The quickest run of each solver and number of ranks."""
    case = CASES[name]
    runners: dict[tuple[str, int], Callable[[Case, Path], Run]] = {
        ("pdre", ranks): partial(run_pdre, options.command, ranks) for ranks in (1, *options.ranks)
    }
    if options.against:
        runners["other build", 1] = partial(run_pdre, options.against, 1)
    if options.peer and case.for_peer:
        runners[PEER, 1] = partial(run_peer, options.peer)
    best: dict[tuple[str, int], Run] = {}
    for _ in range(options.repeats):
        for key, runner in runners.items():
            label = f"{name}, {key[0]} on {key[1]} rank{'s' * (key[1] > 1)}"
            try:
                run = runner(case, options.models)
            except (Failure, pdre.Error, OSError) as error:
                raise Failure(f"{label}: {error}") from None
            print(f"{label}: {run.seconds:.3f} s", file=sys.stderr, flush=True)
            best[key] = min(run, best.get(key, run), key=lambda run: run.seconds)
    return best


def table_lines(name: str, runs: dict[tuple[str, int], Run]) -> list[str]:
    base = runs["pdre", 1]
    lines = []
    for (solver, ranks), run in runs.items():
        cells = [
            *((f"`{name}`", f"{run.n:,}") if run is base else ("", "")),
            solver,
            str(ranks),
            f"{run.seconds:#.3g}".rstrip(".") if run.seconds < 999 else f"{run.seconds:.0f}",
            str(run.columns),
            f"{run.peak_bytes / 2**30:.2f}",
            f"{run.seconds / base.seconds:.2f}" if solver != "pdre" else "",
            f"{base.seconds / run.seconds:.2f}" if ranks > 1 else "",
        ]
        lines.append(f"| {' | '.join(cells)} |")
    return lines


def positive(word: str) -> int:
    if int(word) < 1:
        raise argparse.ArgumentTypeError(f"{word} is not positive")
    return int(word)


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("command", help="such as build/bin/pdre")
    add("--rows", nargs="+", choices=CASES, default=list(CASES), metavar="ROW",
        help=f"any of {', '.join(CASES)}; default: all")
    add("--models", type=Path, default=Path(), metavar="DIR",
        help="holds rail_79841.mat, rail_5177_c60.{A,B,C,E} and convdiff_10000.mat; a row whose "
        "files are missing is skipped; default: the current folder")
    add("--against", metavar="PATH", help="another build of pdre, which runs on one rank")
    add("--peer", type=Path, metavar="DIR",
        help=f"a checkout of {PEER}, for the two small rows; needs Octave and its control package")
    add("--ranks", type=positive, nargs="+", default=[2],
        help="besides one rank, started by $PDRE_LAUNCHER or mpiexec; default: 2")
    add("--repeats", type=positive, default=3, help="the best of so many runs; default: 3")
    options = parser.parse_args()
    for program in options.command, options.against, options.peer and OCTAVE:
        if program and not shutil.which(program):
            parser.error(f"cannot find the executable {program}")
    if options.peer and not (options.peer / f"{PEER_FUNCTION}.m").is_file():
        parser.error(f"there is no {PEER_FUNCTION}.m in {options.peer}")
    if not options.models.is_dir():
        parser.error(f"there is no folder {options.models}")
    return options


def main() -> int:
    options = parse()
    os.environ.update(OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", OMP_NUM_THREADS="1")
    lines, remarks, status = [], [LEGEND], 0
    for name in options.rows:
        files = sorted({file.partition(":")[0] for file in CASES[name].files.values()})
        if missing := [file for file in files if not (options.models / file).is_file()]:
            remarks.append(f"`{name}` was skipped: --models has no {', '.join(missing)}.")
            continue
        try:
            lines += table_lines(name, measure(name, options))
        except Failure as failure:
            print(f"speed.py: {failure}", file=sys.stderr)
            remarks.append(f"`{name}` failed, and the table ends before it.")
            status = 1
            break
    print(f"| {' | '.join(HEAD)} |", "|---" * len(HEAD) + "|", *lines, "", *remarks, sep="\n")
    return status


if __name__ == "__main__":
    sys.exit(main())
