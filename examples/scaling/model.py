#!/usr/bin/python3
"""Extrapolate the first run of a study to many ranks. This is a model, not a measurement.

docs/scaling.md states its assumptions. The output is the table that stands there.
"""

import argparse
import csv
import math


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", type=argparse.FileType(), help="a CSV file from study.py")
    parser.add_argument("--ranks", type=int, default=1000)
    parser.add_argument("--sizes", type=float, nargs="+", default=[1e6, 1e7, 1e8, 1e9])
    parser.add_argument("--latency", type=float, default=2e-6, help="seconds for one message")
    parser.add_argument("--bandwidth", type=float, default=1e10, help="bytes a second")
    options = parser.parse_args()
    first = next(csv.DictReader(options.study))
    run = {name: float(value or "nan") for name, value in first.items()}

    reduced = run["reduced_seconds"]
    per_row = (run["total_seconds"] - run["io_seconds"] - reduced) * run["ranks"] / run["n"]
    hop = run["collectives"] * options.latency + run["collective_bytes"] / options.bandwidth
    messages = 2 * math.log2(options.ranks) * hop

    print(
        f"Inputs, from n = {run['n']:,.0f} with {run['krylov_columns']:.0f} columns: "
        f"r = {reduced:.2g} s, w = {1e6 * per_row:.3g} µs, c = {run['collectives']:.0f}, "
        f"b = {run['collective_bytes'] / 1e6:.2g} MB.\n"
        f"The reduced solve takes half the time at r/w = {reduced / per_row:,.0f} rows a rank.\n"
    )
    print(f"| n | Distributed, s | Reduced, s | Messages, s | Speed-up on {options.ranks:,} |")
    print("|---|---|---|---|---|")
    for n in options.sizes:
        distributed = per_row * n / options.ranks
        speed_up = (per_row * n + reduced) / (distributed + reduced + messages)
        print(f"| {n:,.0f} | {distributed:.3g} | {reduced:.2g} | {messages:.2g} | {speed_up:.0f} |")


if __name__ == "__main__":
    main()
