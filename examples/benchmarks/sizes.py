#!/usr/bin/python3
"""Time pdre on large models, one run after the other, and print a Markdown table.

A run counts only if it converges at the default tolerance of 1e-6. Leave the machine idle.
"""
import argparse
import os
import subprocess
import tempfile
from pathlib import Path

import h5py

PHASES = ("factor", "solve", "orthogonalize", "project", "multiply", "reduced")
RUNS = ("convdiff2d:316:1", "convdiff2d:1000:1", "convdiff3d:48:1", "convdiff3d:48:2")


def measure(command: Path, model: str, size: str, ranks: str) -> str:
    """One row of the table. `model` is a built-in one, or a file whose `size` is its horizon."""
    if Path(model).is_file():
        name, arguments = Path(model).stem, ["-input", model, "-dre_final_time", size]
    else:
        name, arguments = model, ["-model", model, "-model_grid", size]
    with tempfile.TemporaryDirectory() as scratch:
        result = Path(scratch) / "result.h5"
        subprocess.run(["mpirun", "-n", ranks, command, *arguments, "-output", result], check=True,
                       stdout=subprocess.DEVNULL, env={**os.environ, "OPENBLAS_NUM_THREADS": "1"})
        with h5py.File(result) as file:
            profile = file["profile"].attrs
            cells = [f"`{name}`", f"{file['V'].shape[0]:,}", ranks, str(profile["krylov_columns"]),
                     f"{file.attrs['error_estimate']:.0e}", f"{file.attrs['solve_seconds']:.1f}",
                     *(f"{profile[f'{phase}_seconds']:.1f}" for phase in PHASES),
                     f"{profile['total_peak_memory_bytes'] / 2**30:.2f}"]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("command", type=Path, help="such as build/bin/pdre")
    parser.add_argument("runs", nargs="*", default=RUNS,
                        help="MODEL:GRID:RANKS or FILE.mat:FINAL_TIME:RANKS")
    options = parser.parse_args()
    head = ["Model", "n", "Ranks", "Columns", "Estimate", "Seconds", *PHASES, "GiB"]
    print(f"| {' | '.join(head)} |\n{'|---' * len(head)}|")
    for run in options.runs:
        print(measure(options.command.resolve(), *run.rsplit(":", 2)), flush=True)


if __name__ == "__main__":
    main()
