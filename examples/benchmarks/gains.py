#!/usr/bin/env python3
"""Time 500 gains between stored times against the solve: gains.py [--command PDRE] [ROW ...].

Each figure is from a freshly opened file and includes the set-up, except for "again", which asks
for 500 other times afterwards. "product" is 500 products with the basis and nothing else. The error
is the largest at five of the times, against the gain from Y(t).
"""
import argparse
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

import pdre

COUNT = 500
ROWS = {
    "heat": "-model heat1d -model_grid 10000",
    "convdiff": "-model convdiff2d -model_grid 100",
    "filter": "-model convdiff2d -model_grid 300 -dre_form filter",
    "membrane": "-model membrane -model_grid 71 -dre_final_time 5",
    "waves": "-model membrane -model_grid 25 -dre_final_time 10 -damping none",
}


def measure(path: Path, clock: Callable[[], float]) -> str:
    def seconds(work: Callable[[], object]) -> float:
        start = clock()
        work()
        return clock() - start

    with pdre.open(path) as result:
        times, others = np.random.default_rng(0).uniform(0, result.final_time, (2, COUNT))
        array = seconds(lambda: result.gain(times))
    with pdre.open(path) as result:
        single = seconds(lambda: [result.gain(t).shape for t in times])
        again = seconds(lambda: [result.gain(t).shape for t in others])
        basis, inputs = result.file["gain/EtV"][()], result.file["gain/VtB"][()]
        product = seconds(lambda: [(basis @ inputs).shape for _ in times])
        scaling, errors = result.file["weights/input_scaling"][()], []
        for t in times[:5]:
            is_filter = result.form == "filter"
            y = result.Y(t if is_filter else result.final_time - t)
            want = basis @ (y @ inputs @ scaling @ scaling.T)
            got = result.gain(t) if is_filter else result.gain(t).T
            errors.append(np.linalg.norm(got - want) / np.linalg.norm(want))
        return (f"{result.n:7} {len(result.file['reduced/A']):7} "
                f"{result.file.attrs['solve_seconds']:7.2f} {single:7.2f} {array:7.2f} "
                f"{again:7.2f} {product:7.2f} {max(errors):7.0e}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=list(ROWS), help=f"{', '.join(ROWS)} or a file")
    parser.add_argument("--command", help="the pdre executable")
    parser.add_argument("--cpu", action="store_true", help="time the gains in CPU seconds")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "between t = 0")
    titles = "states", "columns", "solve", "single", "array", "again", "product", "error"
    print(" " * 10, *(f"{title:>7}" for title in titles))
    for row in options.rows:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "result.h5") if row in ROWS else Path(row)
            if row in ROWS:
                pdre.run(ROWS[row].split(), path, command=options.command).close()
            clock = time.process_time if options.cpu else time.perf_counter
            print(f"{Path(row).stem:10}", measure(path, clock), flush=True)


if __name__ == "__main__":
    main()
