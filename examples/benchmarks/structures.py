#!/usr/bin/python3
"""Time pdre on a membrane, a flow, a weight on the whole state, and the flow past a cylinder.

  structures.py build/bin/pdre --against old/bin/pdre --models FOLDER

The membrane and the cylinder are also restated as ordinary models, which `--against` solves. Prints
a Markdown table. All runs have one rank and one BLAS thread. Leave the machine idle.
"""

import argparse
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse

ROOT = Path(__file__).resolve().parents[2]
sys.path.append(str(ROOT / "src" / "python"))  # Unless the package is installed.

import pdre  # noqa: E402

Solve = Callable[[], pdre.Result]
ROWS = ("membrane", "cylinder", "flow", "weight")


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
    elif row == "cylinder":
        path = options.models / "cylinder.mat"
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
        return f"| {row} | {label} | {result.n:,} | {seconds:.1f} | {columns} | {miss} |"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("command", help="such as build/bin/pdre")
    add("--rows", nargs="+", choices=ROWS, default=ROWS, metavar="ROW", help=", ".join(ROWS))
    add("--against", metavar="PATH", help="the build for the restated models; default: the same")
    add("--models", type=Path, default=Path(), metavar="DIR", help="holds cylinder.mat")
    options = parser.parse_args()
    options.against = options.against or options.command
    os.environ.update(OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", OMP_NUM_THREADS="1")
    print("| Model | Run | n | Seconds | Columns | Achieved cost differs by |", "|---" * 6 + "|",
          sep="\n")
    with tempfile.TemporaryDirectory(prefix="pdre-speed-") as scratch:
        for row in options.rows:
            if row == "cylinder" and not (options.models / "cylinder.mat").is_file():
                print("cylinder was skipped: --models has no cylinder.mat", file=sys.stderr)
                continue
            for label, solve in runs(row, options, Path(scratch)):
                print(table_line(row, label, solve), flush=True)


if __name__ == "__main__":
    main()
