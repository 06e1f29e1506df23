#!/usr/bin/python3
"""Solves seeded models with the pdre of PDRE_COMMAND, and counts the right and the wrong answers.

    sweep.py --cache FOLDER [--jobs N]     the whole sweep
    sweep.py 100-199 --rtol 1e-6           some of it
    sweep.py 17 --keep FOLDER              one model, with its files, commands and output

A solve is right if its status is 0 and X, X B and the gain are within 3 rtol at every stored time,
wrong if its status is 0 and they are not, and otherwise unsolved. The exit status is 1 if any is
wrong or more than 2 % are unsolved.
"""
import argparse
import functools
import multiprocessing
import shlex
import sys
import tempfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1]))

from conftest import COMMAND  # noqa: E402  It also sets up Open MPI and BLAS.

import oracle  # noqa: E402
from double_double import kernels  # noqa: E402
from families import FAMILIES  # noqa: E402
from models import COMPLICATIONS, Model, generate  # noqa: E402
from trial import Trial, attempt, is_judge_of  # noqa: E402

SEEDS = "0-719"
TOLERANCES = (1e-4, 1e-6, 1e-8)
VERDICTS = ("right", "wrong", "unsolved")


@dataclass(frozen=True)
class Outcome:
    """`trials` lacks the tolerances for which the oracle is not certain enough."""

    model: Model
    uncertainty: float
    trials: list[Trial]


def run_seed(seed: int, tolerances: Sequence[float], cache: Path | None = None,
             keep: Path | None = None, options: Sequence[str] = ()) -> Outcome:
    model = generate(seed)
    equation = model.equation
    answer = oracle.solve_cached(equation, cache) if cache else oracle.solve(equation)
    with tempfile.TemporaryDirectory() as scratch:
        folder = keep.resolve() / str(seed) if keep else Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        return Outcome(model, answer.uncertainty, [
            attempt([str(COMMAND), *options], equation, answer, rtol, folder)
            for rtol in tolerances if is_judge_of(answer, rtol)])


def summary(model: Model, trial: Trial) -> str:
    return (f"- seed {model.seed}, rtol {trial.rtol:.0e}: {trial.verdict} (status {trial.status}), "
            f"error {trial.error:.1e}, estimate {trial.estimate:.1e}. {model.description}. "
            f"{trial.message}").rstrip()


def details(trial: Trial) -> str:
    lines = [trial.command_line, trial.output]
    if trial.errors is not None:
        lines += [f"  error of {name:3}" + "".join(f" {error:8.1e}" for error in errors)
                  for name, errors in zip(("X", "X B", "K"), trial.errors)]
    return "\n".join(lines)


def count(outcomes: list[Outcome]) -> dict[str, Counter[str]]:
    """The verdicts under each family, complication and tolerance, and under "all"."""
    counts: dict[str, Counter[str]] = {
        name: Counter() for name in (*FAMILIES, "no complication", *COMPLICATIONS)}
    for outcome in outcomes:
        names = (outcome.model.family, *(outcome.model.complications or ["no complication"]))
        for trial in outcome.trials:
            for name in (*names, f"rtol {trial.rtol:.0e}"):
                counts.setdefault(name, Counter())[trial.verdict] += 1
    counts["all"] = sum((counts[family] for family in FAMILIES), Counter())
    return counts


def table(counts: dict[str, Counter[str]]) -> str:
    rows = [[name, row.total(), *(row[verdict] for verdict in VERDICTS)]
            for name, row in counts.items() if row]
    return "\n".join(["| Models | Solves | Right | Wrong | Unsolved |", "|---|---|---|---|---|",
                      *(f"| {' | '.join(map(str, row))} |" for row in rows)])


def seed_list(text: str) -> list[int]:
    ranges = [part.split("-") for part in text.split(",")]
    return [seed for ends in ranges for seed in range(int(ends[0]), int(ends[-1]) + 1)]


def parse(words: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("seeds", nargs="?", default=SEEDS, type=seed_list, help=f"such as 3,10-19 ({SEEDS})")
    add("--rtol", nargs="+", type=float, default=TOLERANCES, help="(1e-4 1e-6 1e-8)")
    add("--only", choices=[*FAMILIES, *COMPLICATIONS], metavar="NAME",
        help="a family or a complication, as in the table")
    add("--jobs", type=int, default=1, help="solves at one time (1)")
    add("--cache", type=Path, metavar="FOLDER", help="keeps the oracle's answers")
    add("--oracle-only", action="store_true", help="fills the cache and solves nothing")
    add("--keep", type=Path, metavar="FOLDER", help="keeps the files, and shows every solve")
    add("--options", type=shlex.split, default=[], help="for pdre, as in --options='-dre_view'")
    return parser.parse_args(words)


def main(words: list[str]) -> int:
    given = parse(words)
    seeds = [model.seed for model in map(generate, given.seeds)
             if given.only in (None, model.family, *model.complications)]
    work = functools.partial(run_seed, tolerances=() if given.oracle_only else given.rtol,
                             cache=given.cache, keep=given.keep, options=given.options)
    kernels()  # Once, for all the processes.
    outcomes = []
    with multiprocessing.get_context("fork").Pool(given.jobs) as pool:
        for outcome in pool.imap(work, seeds):
            outcomes.append(outcome)
            model = outcome.model
            if given.keep or not outcome.uncertainty < 1e-2 * min(given.rtol):
                print(f"- seed {model.seed}: the oracle is uncertain by {outcome.uncertainty:.0e}. "
                      f"{model.description}", flush=True)
            for trial in outcome.trials:
                if given.keep:
                    print(details(trial))
                if given.keep or trial.verdict != "right":
                    print(summary(model, trial), flush=True)
    if given.oracle_only:
        return 0
    counts = count(outcomes)
    total = counts["all"]
    print(f"\n{table(counts)}")
    if left_out := len(seeds) * len(given.rtol) - total.total():
        print(f"\n{left_out} more were left out: their answers are not known to 0.03 rtol.")
    return int(total["wrong"] > 0 or total["unsolved"] > 0.02 * total.total())


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
