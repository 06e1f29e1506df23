#!/usr/bin/python3
"""Time pdre on a membrane, a steel beam, two flows and a weight on the whole state.

  structures.py build/bin/pdre --against old/bin/pdre --models FOLDER

The membrane and the cylinder are also restated as ordinary models, which `--against` solves. The
beam is also solved on its first 60 modes by SciPy. Prints a Markdown table.

All runs have one rank and one BLAS thread. Leave the machine idle.
"""

import argparse
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, linalg, sparse
from scipy.sparse.linalg import eigsh

ROOT = Path(__file__).resolve().parents[2]
sys.path.append(str(ROOT / "src" / "python"))  # Unless the package is installed.

import pdre  # noqa: E402

Solve = Callable[[], pdre.Result]
ROWS = ("membrane", "beam", "cylinder", "flow", "weight")
FILES = {"beam": "stiff_cantilever_large.mat", "cylinder": "cylinder.mat"}
BEAM_Q, BEAM_R = 1e8, 1e-4


def membrane_matrices(grid: int) -> dict[str, Any]:
    """Those of -model membrane."""
    width, h = 1.25, 1 / (grid + 1)
    line, unit = sparse.diags([-1, 2, -1], [-1, 0, 1], (grid, grid)), sparse.identity(grid)
    mass = width * h * h * sparse.identity(grid * grid)
    stiffness = sparse.kron(unit, line) / width + sparse.kron(line, unit) * width
    nodes = h * np.arange(1, grid + 1)

    def shares(low: float, high: float) -> Any:
        return (np.minimum(high, nodes + h / 2) - np.maximum(low, nodes - h / 2)).clip(0)

    def patches(*corners: tuple[float, float, float, float]) -> Any:
        areas = np.array([np.kron(shares(*p[2:]), shares(*p[:2])) for p in corners])
        return areas / areas.sum(axis=1, keepdims=True)

    return {
        "M": mass,
        "K": stiffness,
        "damping": 0.02 * mass + 0.004 * stiffness,
        "B": patches((0.1, 0.3, 0.2, 0.45), (0.6, 0.85, 0.65, 0.85)).T,
        "C": patches((0.55, 0.8, 0.15, 0.35), (0.2, 0.45, 0.6, 0.8)),
    }


def modal_line(path: Path, modes: int = 60) -> str:
    """The beam's regulator from its lowest modes, in coordinates of equal energy."""
    model = io.loadmat(path)
    M, K, D, B, C = (model[name] for name in "MKDBC")
    start = time.perf_counter()
    squares, shapes = eigsh(K, modes, M, sigma=0)
    rates = np.diag(np.sqrt(squares))
    a = np.block([[0 * rates, rates], [-rates, -shapes.T @ (D @ shapes)]])
    b, c = shapes.T @ B, C @ shapes / np.sqrt(squares)
    b, c = np.r_[0 * b, b], np.c_[c, 0 * c]
    linalg.solve_continuous_are(a, b, BEAM_Q * c.T @ c, BEAM_R * np.eye(b.shape[1]))
    seconds = time.perf_counter() - start
    return f"| beam | eigsh, then dense | {2 * M.shape[0]:,} | {seconds:.2f} | {2 * modes} | |"


def runs(row: str, options: argparse.Namespace, scratch: Path) -> Iterator[tuple[str, Solve]]:
    def command(*words: object) -> Solve:
        arguments = [str(word) for word in words]
        return lambda: pdre.run(arguments, scratch / "result.h5", command=options.command)

    def restated(A: Any, E: Any, B: Any, C: Any, final_time: float) -> Solve:
        B, C = (sparse.csr_matrix(part).toarray() for part in (B, C))
        return lambda: pdre.solve(A, B, C, final_time, E=E, command=options.against)

    if row == "membrane":
        yield "pdre", command("-model", "membrane", "-model_grid", 71, "-dre_final_time", 5)
        M, K, D, B, C = membrane_matrices(71).values()
        unit = sparse.identity(M.shape[0])
        A, E = sparse.bmat([[None, unit], [-K, -D]]), sparse.block_diag([unit, M])
        yield "first-order form", restated(A, E, np.r_[0 * B, B], np.c_[C, 0 * C], 5)
    elif row == "beam":
        path = options.models / FILES[row]
        yield "pdre", command("-input", path, "-Q", BEAM_Q, "-R", BEAM_R, "-dre_final_time", "inf")
    elif row == "cylinder":
        path = options.models / FILES[row]
        words = ("-input", path, "-G", f"{path}:G", "-dre_final_time")
        yield "pdre", command(*words, 8)
        # The constraints are differentiated, and decay at the rate 50.
        A, E, G, B, C = (sparse.csr_matrix(io.loadmat(path)[name]) for name in "AEGBC")
        A, E = sparse.bmat([[A, -50 * G], [-50 * G.T, None]]), sparse.bmat([[E, G], [G.T, None]])
        B.resize(A.shape[0], B.shape[1])
        C.resize(C.shape[0], A.shape[0])
        yield "with a nonsingular E", restated(A, E, B, C, 8)
        yield "pdre, T = ∞", command(*words, "inf", "-lqr_x0", "random")
    elif row == "flow":
        yield "pdre", command("-model", "flow", "-model_grid", 183, "-lqr_x0", "random")
    else:
        plain = ("-model", "convdiff2d", "-model_grid", 316, "-Z0", "none")
        yield "pdre, -state_weight 1", command(*plain, "-state_weight", 1)
        yield "without the weight", command(*plain)


def table_line(row: str, label: str, solve: Solve) -> str:
    with solve() as result:
        file, miss = result.file, ""
        if "lqr/achieved_cost" in file:
            miss = f"{abs(file['lqr/achieved_cost'][()] / file['lqr/cost'][()] - 1):.0e}"
        seconds, columns = file.attrs["solve_seconds"], file["profile"].attrs["krylov_columns"]
        return f"| {row} | {label} | {result.n:,} | {seconds:.2f} | {columns} | {miss} |"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("command", help="such as build/bin/pdre")
    add("--rows", nargs="+", choices=ROWS, default=ROWS, metavar="ROW", help=", ".join(ROWS))
    add("--against", metavar="PATH", help="the build for the restated models; default: the same")
    add("--models", type=Path, default=Path(), metavar="DIR", help=", ".join(FILES.values()))
    options = parser.parse_args()
    options.against = options.against or options.command
    os.environ.update(OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", OMP_NUM_THREADS="1")
    print("| Model | Run | n | Seconds | Columns | Achieved cost differs by |", "|---" * 6 + "|",
          sep="\n")
    with tempfile.TemporaryDirectory(prefix="pdre-speed-") as scratch:
        for row in options.rows:
            if row in FILES and not (options.models / FILES[row]).is_file():
                print(f"{row} was skipped: --models has no {FILES[row]}", file=sys.stderr)
                continue
            for label, solve in runs(row, options, Path(scratch)):
                print(table_line(row, label, solve), flush=True)
            if row == "beam":
                print(modal_line(options.models / FILES[row]), flush=True)


if __name__ == "__main__":
    main()
