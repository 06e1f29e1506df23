#!/usr/bin/python3
"""Extrapolate strong studies to many ranks. This is a model, not a measurement.

  model.py                  runs two short studies on 1 and 2 ranks first; leave the machine idle
  model.py scaling.csv      takes a strong study of study.py that begins with one rank

docs/scaling.md states the assumptions.
"""

import argparse
import contextlib
import csv
import math
import os
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import study
from study import Row

SHORT_STUDIES = {"convdiff2d": 300, "convdiff3d": 32}


class Times(NamedTuple):
    solver: float
    rows: float
    reduced: float
    messages: float


class Inputs(NamedTuple):
    """The runs of a strong study on one rank and on the most ranks."""

    one: Row
    many: Row

    @property
    def row_efficiency(self) -> float:
        return row_seconds(self.one) / row_seconds(self.many) / float(self.many["ranks"])

    def predict(self, n: float, ranks: int, latency: float, bandwidth: float) -> Times:
        one, many = self
        growth = n / one["n"]
        solver, working = study.ideal_solver(one, ranks, study.side_by_side(many))
        measured_on = study.ideal_solver(one, int(many["ranks"]), study.side_by_side(many))[1]
        # A pole that has one rank to itself still has to fetch its rows from the others.
        working = max(working, min(ranks, 2))
        solver /= carried_over(many["solver_efficiency"], max(measured_on, 2), working)
        rows = row_seconds(one) / ranks / carried_over(self.row_efficiency, many["ranks"], ranks)
        hop = many["collectives"] * latency + many["collective_bytes"] / bandwidth
        messages = 2 * math.log2(ranks) * hop
        return Times(growth * solver, growth * rows, one["reduced_seconds"], messages)


def carried_over(efficiency: float, measured_on: int, ranks: int) -> float:
    """Each doubling of the ranks loses the same part, and none gains."""
    return math.pow(min(efficiency, 1), math.log(ranks, measured_on))


def solve_seconds(run: Row) -> float:
    return float(run["total_seconds"] - run["io_seconds"])


def row_seconds(run: Row) -> float:
    """The work that is shared out by rows."""
    return solve_seconds(run) - study.solver_seconds(run) - float(run["reduced_seconds"])


def read(path: Path) -> Inputs:
    """Of the last model in the file."""
    with open(path, newline="") as file:
        rows = list(csv.DictReader(file))
    runs = [{name: float(value or "nan") for name, value in row.items()} for row in rows]
    runs = [run for run in runs if math.isfinite(run.get("solver_efficiency", math.nan))]
    runs = sorted((run for run in runs if run["n"] == runs[-1]["n"]), key=lambda run: run["ranks"])
    if not runs or runs[0]["ranks"] != 1 or runs[-1]["ranks"] == 1:
        raise ValueError(f"{path} is not a strong study that begins with one rank and has more")
    return Inputs(runs[0], runs[-1])


def measure(model: str, grid: int) -> Inputs:
    os.environ.update(OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", OMP_NUM_THREADS="1")
    words = f"strong --ranks 1 2 --repeats 3 --model {model} --grids {grid}".split()
    with tempfile.TemporaryDirectory(prefix="pdre-") as folder:
        with contextlib.redirect_stdout(sys.stderr):
            study.run_study(study.parse([*words, "--output", f"{folder}/study"]))
        return read(Path(folder) / "study.csv")


def describe(inputs: Inputs) -> dict[str, str]:
    one, many = inputs
    return {
        "n": f"{one['n']:,.0f}",
        "Ranks P": f"{many['ranks']:.0f}",
        "Linear solver": "poles side by side" if study.side_by_side(many) else "on all ranks",
        "Poles q": f"{one['poles']:.0f}",
        "Columns of a block": f"{one['block_columns']:.0f}",
        "Factoring F, s": f"{one['factor_seconds']:.2f}",
        "Solving S, s": f"{one['solve_seconds']:.2f}",
        "Work on rows W, s": f"{row_seconds(one):.2f}",
        "Reduced equation r, s": f"{one['reduced_seconds']:.2f}",
        "Collectives c": f"{many['collectives']:,.0f}",
        "Their bytes b, MB": f"{many['collective_bytes'] / 1e6:.2f}",
        "Efficiency of the solver on P ranks": f"{many['solver_efficiency']:.2f}",
        "Efficiency of the rows on P ranks": f"{inputs.row_efficiency:.2f}",
        "Measured speed-up on P ranks": f"{solve_seconds(one) / solve_seconds(many):.2f}",
    }


def predictions(name: str, inputs: Inputs, options: argparse.Namespace) -> list[list[str]]:
    serial, *others = (
        inputs.predict(options.size, ranks, options.latency, options.bandwidth)
        for ranks in (1, *options.ranks)
    )
    return [
        [
            name if times is serial else "",
            f"{ranks:,}",
            *(f"{seconds:.2f}" for seconds in times),
            f"{sum(serial) / sum(times):.2f}",
        ]
        for ranks, times in zip((1, *options.ranks), (serial, *others))
    ]


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("studies", type=Path, nargs="*", help="CSV files from study.py")
    add("--ranks", type=study.positive, nargs="+", default=[2, 8, 64, 1000])
    add("--size", type=float, default=1e6, help="the n to predict for; default: 1e6")
    add("--latency", type=float, default=2e-6, help="seconds for one message")
    add("--bandwidth", type=float, default=1e10, help="bytes a second")
    options = parser.parse_args()
    if not (options.size > 0 and options.bandwidth > 0 and options.latency >= 0):
        parser.error("the size and the bandwidth must be positive, and the latency not negative")
    try:
        studies = [(f"`{path.stem}`", read(path)) for path in options.studies] or [
            (f"`{model}`", measure(model, grid)) for model, grid in SHORT_STUDIES.items()
        ]
    except (study.Error, OSError, ValueError) as error:
        print(f"model.py: {error}", file=sys.stderr)
        return 1

    facts = [describe(inputs) for _, inputs in studies]
    lines = [[label, *(column[label] for column in facts)] for label in facts[0]]
    print(study.markdown(["Input", *(name for name, _ in studies)], lines), end="\n\n")
    head = [f"n = {options.size:,.0f}", "Ranks", *(f"{part.title()}, s" for part in Times._fields)]
    lines = [line for name, inputs in studies for line in predictions(name, inputs, options)]
    print(study.markdown([*head, "Speed-up"], lines))
    return 0


if __name__ == "__main__":
    sys.exit(main())
