#!/usr/bin/python3
"""Run simulated strong and weak studies to 64 ranks in 2D and 3D, for a page such as scaling.md.

It replaces the rows of the page's table, and writes the plot beside it. Leave the machine idle.
"""

import argparse
import re
import sys
import tempfile
from pathlib import Path

import study
from matplotlib.figure import Figure
from study import Row

HEAD = ["Model", "Ranks", "n", "Seconds", "Speed-up", "In the small equation"]
HEAD += ["Weak: n", "Weak: seconds"]
TABLE = re.compile(re.escape(study.markdown(HEAD, [])) + r"(\n\|.*)*")
MODELS = "convdiff2d", "convdiff3d"


def run(model: str, kind: str, ranks: list[int], grids: list[int], *options: str) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        words = [kind, "--model", model, "--ranks", *ranks, "--grids", *grids, *options]
        return study.run_study(study.parse([*map(str, words), "--output", f"{folder}/study"]))


class Studies:
    """The strong study of one grid, the weak one that ends with it, and a run on two real ranks."""

    def __init__(self, model: str, grid: int, ranks: list[int]) -> None:
        self.model = model
        self.strong = run(model, "strong", ranks, [grid], "--simulate")
        fewer = [p for p in ranks[:-1] if p != 2]
        grids = [round(grid * (p / ranks[-1]) ** (1 / study.DIMENSIONS[model])) for p in fewer]
        self.weak = run(model, "weak", fewer, grids, "--simulate") + self.strong[-1:]
        (self.real,) = run(model, "strong", [2], [grid])

    def speed_up(self, row: Row) -> float:
        return float(self.strong[0]["total_seconds"] / row["total_seconds"])

    def line(self, row: Row) -> list[str]:
        weak = [other for other in self.weak if other["ranks"] == row["ranks"]]
        return [
            f"`{self.model}`",
            f"{row['ranks']}{'' if row['simulated'] else ', real'}",
            f"{row['n']:,}",
            f"{row['total_seconds']:.2f}",
            f"{self.speed_up(row):.1f}",
            f"{row['reduced_seconds']:.2f}",
            *([f"{weak[0]['n']:,}", f"{weak[0]['total_seconds']:.2f}"] if weak else ["", ""]),
        ]

    def lines(self) -> list[list[str]]:
        rows = sorted([*self.strong, self.real], key=lambda row: int(row["ranks"]))
        return [self.line(row) for row in rows]


def plot(results: list[Studies], ranks: list[int], path: Path) -> None:
    figure = Figure(figsize=(13, 4), layout="constrained")
    strong, *others = figure.subplots(1, 1 + len(results), squeeze=False).flat
    strong.loglog(ranks, ranks, "k:", label="ideal", base=2)
    for result, weak in zip(results, others):
        label = f"{result.model}, n = {result.real['n']:,}"
        strong.plot(ranks, [result.speed_up(row) for row in result.strong], "o-", label=label)
        study.plot_phases(weak, result.weak, "weak")
        weak.set_title(f"Weak scaling, {result.model}")
    strong.set(title="Strong scaling", xlabel="ranks", ylabel="simulated speed-up")
    strong.set_xticks(ranks, map(str, ranks))
    strong.set_yticks(ranks, map(str, ranks))
    strong.legend(frameon=False)
    study.add_legend(others[-1])
    figure.savefig(path, dpi=90)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("page", type=Path)
    parser.add_argument("--grids", type=study.positive, nargs=2, default=[800, 64])
    parser.add_argument("--most-ranks", type=int, choices=(4, 16, 64), default=64)
    given = parser.parse_args()
    ranks = [p for p in (1, 2, 4, 16, 64) if p <= given.most_ranks]
    try:
        if not TABLE.search(given.page.read_text()):
            parser.error(f"{given.page} has no table with the columns {', '.join(HEAD)}")
        results = [Studies(model, grid, ranks) for model, grid in zip(MODELS, given.grids)]
        plot(results, ranks, given.page.with_suffix(".png"))
        table = study.markdown(HEAD, [line for result in results for line in result.lines()])
        given.page.write_text(TABLE.sub(table, given.page.read_text()))
    except study.FAILURES as error:
        print(f"overview.py: {error}", file=sys.stderr)
        return 1
    print(f"\n{table}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
