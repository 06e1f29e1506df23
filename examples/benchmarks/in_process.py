#!/usr/bin/python3
"""Time solves from Python: a small model, and a Solver against separate solves.

  PYTHONPATH=build/python examples/benchmarks/in_process.py

Prints a Markdown table of wall times, each with the first gain read from its result. The last
column is the largest relative difference from the gains of separate solves. Leave the machine idle.
"""

import argparse
import statistics
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

import pdre

Solve = Callable[[], pdre.Result]
WEIGHTS = (1, 0.1, 10, 0.01, 100, 0.001)
HORIZONS = (1, 0.8, 0.6, 0.4, 0.2, 2)


def plate(grid: int) -> tuple[Any, Any, Any]:
    """Convection and diffusion on a square, with two inputs and two outputs."""
    h, unit = 1 / (grid + 1), sparse.identity(grid)
    line = sparse.diags([1, -2, 1], [-1, 0, 1], (grid, grid)) / h**2
    wind = sparse.diags([1, -1], [-1, 1], (grid, grid)) * 5 / h
    A = 0.1 * (sparse.kron(unit, line + wind) + sparse.kron(line, unit))
    random = np.random.default_rng(0)
    return A.tocsr(), random.random((grid**2, 2)), random.random((2, grid**2)) * h**2


def timed(solve: Solve) -> tuple[float, Any]:
    start = time.perf_counter()
    with solve() as result:
        gain = result.gain(0)
    return time.perf_counter() - start, gain


def compare(label: str, model: tuple[Any, Any, Any], cases: list[dict[str, Any]]) -> None:
    apart, wanted = zip(*(timed(partial(pdre.solve, *model, **case)) for case in cases))
    start = time.perf_counter()
    with pdre.Solver(*model) as solver:
        seconds, found = zip(*(timed(partial(solver.solve, **case)) for case in cases))
    total, one = time.perf_counter() - start, statistics.mean(apart)
    difference = max(np.linalg.norm(f - w) / np.linalg.norm(w) for f, w in zip(found, wanted))
    print(f"| {label}: one separate solve, on average | {one:.3f} | | |")
    print(f"| All {len(cases)} by a Solver | {total:.3f} | {total / one:.2f} | {difference:.0e} |")
    later = statistics.mean(seconds[1:])
    print(f"| Each of those after the first | {later:.3f} | {later / one:.2f} | |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--grids", type=int, nargs="+", default=[100, 200, 300])
    grids = parser.parse_args().grids

    small = partial(pdre.solve, *plate(10), 1)
    print("| Work | Seconds | Separate solves | Difference |\n|---|---|---|---|")
    print(f"| 100 states, with the start of MPI | {timed(small)[0]:.3f} | | |")
    print(f"| 100 states | {statistics.median(timed(small)[0] for _ in range(9)):.3f} | | |")
    by_command = timed(partial(small, launcher="env RANKS={ranks}"))[0]
    print(f"| 100 states, by the command | {by_command:.3f} | | |")
    for grid in grids:
        model, size = plate(grid), f"{grid**2:,} states"
        compare(f"{size}, values of R", model, [{"final_time": 1, "R": R} for R in WEIGHTS])
        compare(f"{size}, horizons", model, [{"final_time": T} for T in HORIZONS])


if __name__ == "__main__":
    main()
