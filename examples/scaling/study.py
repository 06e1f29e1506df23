#!/usr/bin/python3
"""Run a strong or weak scaling study of pdre, and write it as a CSV file and a plot.

  study.py strong --ranks 1 2 4 --grids 200 400            each grid on each number of ranks
  study.py weak --ranks 1 2 4 --grids 200                  the grid grows with the ranks
  study.py weak --ranks 1 4 --grids 200 400                one given grid for each
  study.py strong --ranks 1 2 -- -input model.mat -dre_final_time 10
  study.py strong --ranks 1 16 64 --grids 500 --simulate   as if each rank had a core of its own

Words after `--` go to pdre.
"""

import argparse
import csv
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

ROOT = Path(__file__).resolve().parents[2]
sys.path.append(str(ROOT / "src" / "python"))  # Unless the package is installed.

import pdre  # noqa: E402

Row = dict[str, Any]
FAILURES = (pdre.Error, OSError, subprocess.CalledProcessError)

PHASES = ("factor", "solve", "multiply", "orthogonalize", "project", "reduced", "io")
DIMENSIONS = {"heat1d": 1, "convdiff2d": 2, "convdiff3d": 3}
PROBE_COLUMNS = 4


def parse(words: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("kind", choices=("strong", "weak"))
    add("--ranks", type=positive, nargs="+", required=True)
    add("--grids", type=positive, nargs="+", default=[], help="inner points per direction")
    add("--model", choices=DIMENSIONS, default="convdiff2d", help="default: convdiff2d")
    add("--launcher", help="such as 'srun' or 'mpirun -np {ranks} --map-by node'; default: mpiexec")
    add("--simulate", action="store_true", help="time more ranks than cores; needs Open MPI")
    add("--command", help="the pdre executable; default: $PDRE_COMMAND, or pdre on the PATH")
    add("--repeats", type=positive, default=1, help="keep the run of median time; default: 1")
    add("--output", default="scaling", help="writes OUTPUT.csv and OUTPUT.png; default: scaling")
    cut = words.index("--") if "--" in words else len(words)
    study = parser.parse_args(words[:cut])
    study.extra = words[cut + 1:]
    if study.kind == "weak" and len(study.grids) not in (1, len(study.ranks)):
        parser.error("a weak study needs one grid, or one for each number of ranks")
    if study.simulate and study.launcher:
        parser.error("--simulate runs on this machine, and takes no launcher")
    if not study.grids and not study.extra:
        parser.error("give --grids, or your own model after --")
    if not Path(study.output).parent.is_dir():
        parser.error(f"there is no folder {Path(study.output).parent}")
    return study


def positive(word: str) -> int:
    if int(word) < 1:
        raise argparse.ArgumentTypeError(f"{word} is not positive")
    return int(word)


def plan(study: argparse.Namespace) -> list[tuple[int | None, int]]:
    """The grid and the ranks of each run. No grid stands for the user's own model."""
    if study.kind == "strong":
        return [(grid, ranks) for grid in study.grids or [None] for ranks in study.ranks]
    if len(study.grids) == len(study.ranks):
        return list(zip(study.grids, study.ranks))
    power = 1 / DIMENSIONS[study.model]
    return [(round(study.grids[0] * (p / study.ranks[0]) ** power), p) for p in study.ranks]


def simulating_launcher(folder: Path) -> str:
    """Compiles the clock into the folder."""
    source, clock = Path(__file__).with_name("own_core_clock.c"), folder.resolve() / "clock.so"
    subprocess.run(["mpicc", "-O2", "-shared", "-fPIC", source, "-o", clock, "-ldl"], check=True)
    return (
        "mpiexec -n {ranks} --oversubscribe --bind-to none --mca pml ob1 "
        f"--mca mpi_yield_when_idle 1 -x LD_PRELOAD={shlex.quote(str(clock))}"
    )


def measure(study: argparse.Namespace, grid: int | None, ranks: int) -> Row:
    model = ["-model", study.model, "-model_grid", grid] if grid else []
    # Beside the output, because the ranks of a cluster do not share /tmp.
    with tempfile.TemporaryDirectory(prefix="pdre-", dir=Path(study.output).parent) as folder:
        with pdre.run(
            model + study.extra,
            Path(folder) / "result.h5",
            ranks=ranks,
            launcher=simulating_launcher(Path(folder)) if study.simulate else study.launcher,
            command=study.command,
        ) as result:
            if result.file.attrs["ranks"] != ranks:
                raise pdre.SolveError(
                    f"pdre ran on {result.file.attrs['ranks']} ranks: does the launcher "
                    "belong to the MPI that pdre was built with?"
                )
            return {"grid": grid, "ranks": ranks, **describe(result)}


def describe(result: pdre.Result) -> Row:
    root, profile = result.file.attrs, result.file["profile"].attrs
    steps = max(1, root["iterations"])
    probe = np.random.default_rng(0).standard_normal((result.n, PROBE_COLUMNS))
    return {
        "n": result.n,
        "total_seconds": root["solve_seconds"] + profile["io_seconds"],
        **{f"{phase}_seconds": profile[f"{phase}_seconds"] for phase in PHASES},
        "iterations": root["iterations"],
        "krylov_columns": profile["krylov_columns"],
        "linear_solver": root["linear_solver"],
        "reductions_per_step": profile["basis_reductions"] / steps,
        "reduced_bytes_per_step": profile["basis_reduced_bytes"] / steps,
        "collectives": profile["reductions"] + profile["broadcasts"],
        "collective_bytes": profile["reduced_bytes"] + profile["broadcast_bytes"],
        "basis_bytes_per_rank": 8 * int(profile["local_rows_max"]) * int(profile["krylov_columns"]),
        "peak_memory_bytes_per_rank": profile["peak_memory_bytes"],
        "error_estimate": result.error_estimate,
        "answer": result.X() @ probe,
    }


def seconds_per_row(run: Row) -> float:
    """Those of all ranks together."""
    return float(run["total_seconds"] * run["ranks"] / run["n"])


def change(answer: Any, first: Any) -> float:
    return float(np.linalg.norm(answer - first) / (np.linalg.norm(first) or 1))


def run_study(study: argparse.Namespace) -> list[Row]:
    rows: list[Row] = []
    for grid, ranks in plan(study):
        runs = [measure(study, grid, ranks) for _ in range(study.repeats)]
        row = sorted(runs, key=lambda run: float(run["total_seconds"]))[(len(runs) - 1) // 2]
        answer = row.pop("answer")
        if not rows or (study.kind == "strong" and rows[-1]["grid"] != grid):
            first, first_answer = row, answer
        row["answer_change"] = change(answer, first_answer) if study.kind == "strong" else None
        row["efficiency"] = seconds_per_row(first) / seconds_per_row(row)
        row["simulated"] = study.simulate
        rows.append(row)
        write_csv(rows, f"{study.output}.csv")  # After each run, in case the job is cut short.
        print(
            f"n = {row['n']} on {ranks} ranks: {row['total_seconds']:.3f} s, "
            f"{row['iterations']} iterations",
            flush=True,
        )
    return rows


def write_csv(rows: list[Row], path: str) -> None:
    with open(path, "w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def markdown(head: list[str], lines: list[list[str]]) -> str:
    first, *rest = (f"| {' | '.join(cells)} |" for cells in (head, *lines))
    return "\n".join([first, "|---" * len(head) + "|", *rest])


def counts(rows: list[Row]) -> str:
    """A table of what does not depend on the speed of the machine."""
    head = ["n", "Ranks", "Iterations", "Columns", "Reductions per step", "Bytes per step"]
    lines = [
        [
            *(f"{row[name]:,}" for name in ("n", "ranks", "iterations", "krylov_columns")),
            f"{row['reductions_per_step']:.1f}",
            f"{row['reduced_bytes_per_step']:,.0f}",
            f"{row['answer_change']:.0e}" if row["answer_change"] else "–",
            f"{row['basis_bytes_per_rank'] / 1024:,.0f}",
        ]
        for row in rows
    ]
    return markdown([*head, "Change of X(T)P", "Basis per rank, KiB"], lines)


def plot(rows: list[Row], kind: str, path: str) -> None:
    sizes = dict.fromkeys(row["n"] for row in rows)
    groups = [rows] if kind == "weak" else [[row for row in rows if row["n"] == n] for n in sizes]
    figure = Figure(figsize=(1.5 + 5 * len(groups), 4), layout="constrained")
    for axes, group in zip(figure.subplots(1, len(groups), squeeze=False).flat, groups):
        plot_phases(axes, group, kind)
    add_legend(axes)
    figure.savefig(path, dpi=120)


def add_legend(axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    axes.legend(handles[::-1], labels[::-1], loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def plot_phases(axes: Axes, rows: list[Row], kind: str) -> None:
    x = np.arange(len(rows))
    top = np.zeros(len(rows))
    for phase in PHASES:
        seconds = np.array([row[f"{phase}_seconds"] for row in rows])
        axes.bar(x, seconds, bottom=top, label="I/O" if phase == "io" else phase)
        top += seconds
    total = np.array([row["total_seconds"] for row in rows])
    axes.bar(x, np.maximum(total - top, 0), bottom=top, color="lightgray", label="other")
    work = np.array([row["n"] / row["ranks"] for row in rows])
    axes.plot(x, total[0] * work / work[0], "k_", markersize=30, label="ideal")
    if kind == "weak":
        axes.set_xticks(x, [f"{row['ranks']}\n{row['n']:,}" for row in rows])
        axes.set(title="Weak scaling", xlabel="ranks, and n")
    else:
        axes.set_xticks(x, [row["ranks"] for row in rows])
        axes.set(title=f"Strong scaling, n = {rows[0]['n']:,}", xlabel="ranks")
    unit = "simulated seconds" if rows[0]["simulated"] else "seconds"
    axes.set(ylabel=unit, ylim=(0, 1.08 * np.maximum(total, top).max()))


def main(words: list[str]) -> int:
    study = parse(words)
    try:
        rows = run_study(study)
        plot(rows, study.kind, f"{study.output}.png")
    except FAILURES as error:
        print(f"study.py: {error}", file=sys.stderr)
        return 1
    print(f"\n{counts(rows)}\n\nwrote {study.output}.csv and {study.output}.png")
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
