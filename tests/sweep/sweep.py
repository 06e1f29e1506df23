#!/usr/bin/python3
"""Solves seeded models with the pdre of PDRE_COMMAND, and counts the right and the wrong answers.

    sweep.py --cache FOLDER --jobs 2                  all small models
    sweep.py --large 5000-5149 --jobs 2               large ones of every kind, on fresh seeds
    sweep.py --large --only discrete "state weight"   those that are both
    sweep.py --large 17 --keep FOLDER                 one, with its files, commands and output

A solve is right if its status is 0 and X and the gain are within 3 rtol at stored times, between
them and before the first, and wrong if its status is 0 and they are not. It is unsolved if its
status is 3 or its CPU time runs out, and has failed if it ends in any other way. The exit status is
1 if any is wrong or has failed, or if more than 2 % of the small or 4 % of the large are unsolved.
"""
import argparse
import functools
import multiprocessing
import shlex
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1]))

from conftest import COMMAND  # noqa: E402  It also sets up Open MPI, BLAS and the Python package.

import numpy as np  # noqa: E402

import large_models  # noqa: E402
import large_trial  # noqa: E402
import models  # noqa: E402
import oracle  # noqa: E402
import trial as small_trial  # noqa: E402
from double_double import kernels  # noqa: E402
from runs import CPU_SECONDS, VERDICTS, Launch, Trial  # noqa: E402


@dataclass(frozen=True)
class Suite:
    seeds: str
    tolerances: tuple[float, ...]
    names: list[str]
    most_unsolved: float


SMALL = Suite("0-719", (1e-4, 1e-6, 1e-8), [*models.FAMILIES, *models.COMPLICATIONS], 0.02)
LARGE = Suite("0-149", (1e-6,), [*large_models.FAMILIES, *large_models.COMPLICATIONS], 0.04)


@dataclass(frozen=True)
class Outcome:
    """`trials` lacks the tolerances for which the oracle is not certain enough."""

    seed: int
    names: tuple[str, ...]
    description: str
    trials: list[Trial]


def run_seed(given: argparse.Namespace, seed: int) -> Outcome | None:
    model = large_models.generate(seed, given.states) if given.large else models.generate(seed)
    names = (model.family, *model.complications)
    if not set(given.only) <= set(names) or set(given.without) & set(names):
        return None
    launch = Launch(COMMAND, given.options, given.cpu_seconds)
    with tempfile.TemporaryDirectory() as scratch:
        folder = given.keep.resolve() / str(seed) if given.keep else Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        if given.large:
            trials = [trial for rtol in given.rtol
                      if (trial := large_trial.attempt(model, launch, rtol, folder))]
        else:
            equation = model.equation
            answer = (oracle.solve_cached(equation, given.cache) if given.cache
                      else oracle.solve(equation))
            trials = [small_trial.attempt(equation, answer, launch, rtol, folder)
                      for rtol in given.rtol if small_trial.is_judge_of(answer, rtol)]
    return Outcome(seed, names, model.description, trials)


def summary(outcome: Outcome, trial: Trial) -> str:
    error = f", error {trial.error:.1e}, estimate {trial.estimate:.1e}" if trial.errors else ""
    return (f"- seed {outcome.seed}, rtol {trial.rtol:.0e}: {trial.verdict} "
            f"(status {trial.status}, {trial.seconds:.1f} s){error}. {outcome.description}. "
            f"{trial.message}").rstrip()


def reproduction(given: argparse.Namespace, outcome: Outcome, trial: Trial) -> str:
    words = [f"PDRE_COMMAND={COMMAND}", str(Path(__file__).resolve()), str(outcome.seed)]
    if given.large:
        words += ["--large", "--states", *map(str, given.states)]
    return shlex.join([*words, "--rtol", f"{trial.rtol:g}", "--cpu-seconds", str(given.cpu_seconds),
                       f"--options={shlex.join(given.options)}", "--keep", "sweep_files"])


def details(trial: Trial) -> str:
    rows = {"t": trial.times, **{f"error of {name}": row for name, row in trial.errors.items()}}
    return "\n".join([trial.command_line, trial.output,
                      *(f"  {name:11}" + "".join(f" {value:8.1e}" for value in row)
                        for name, row in rows.items() if np.size(row))])


def count(outcomes: list[Outcome], names: list[str]) -> dict[str, Counter[str]]:
    """The verdicts under each family, complication and tolerance, and under "all"."""
    counts: dict[str, Counter[str]] = {name: Counter() for name in names}
    for outcome in outcomes:
        for trial in outcome.trials:
            for name in (*outcome.names, f"rtol {trial.rtol:.0e}"):
                counts.setdefault(name, Counter())[trial.verdict] += 1
    counts["all"] = Counter(trial.verdict for outcome in outcomes for trial in outcome.trials)
    return counts


def table(counts: dict[str, Counter[str]]) -> str:
    rows = [["Models", "Solves", *map(str.capitalize, VERDICTS)], ["---"] * (2 + len(VERDICTS)),
            *([name, row.total(), *(row[verdict] for verdict in VERDICTS)]
              for name, row in counts.items() if row)]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in rows)


def seed_list(text: str) -> list[int]:
    ranges = [part.split("-") for part in text.split(",")]
    return [seed for ends in ranges for seed in range(int(ends[0]), int(ends[-1]) + 1)]


def parse(words: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    add, suite = parser.add_argument, LARGE if "--large" in words else SMALL
    names = {"nargs": "+", "default": [], "choices": suite.names, "metavar": "NAME"}
    add("seeds", nargs="?", default=suite.seeds, type=seed_list,
        help="such as 3,10-19 (%(default)s)")
    add("--large", action="store_true", help="sparse models of every kind")
    add("--states", nargs=2, type=int, default=large_models.STATES, metavar="N",
        help="roughly their least and most states %(default)s")
    add("--rtol", nargs="+", type=float, default=suite.tolerances, help="%(default)s")
    add("--only", **names, help="models with all of these: %(choices)s")
    add("--without", **names, help="models with none of them")
    add("--jobs", type=int, default=1, help="solves at one time (1)")
    add("--cpu-seconds", type=int, default=CPU_SECONDS, help="for each solve (%(default)s)")
    add("--cache", type=Path, metavar="FOLDER", help="keeps the answers for small models")
    add("--keep", type=Path, metavar="FOLDER", help="keeps the files, and shows the output")
    add("--verbose", action="store_true", help="lists the right solves too")
    add("--options", type=shlex.split, default=[], help="for pdre, as in --options='-dre_view'")
    parser.set_defaults(suite=suite)
    return parser.parse_args(words)


def main(words: list[str]) -> int:
    given, outcomes = parse(words), []
    if not given.large:
        kernels()  # Once, for all the processes.
    with multiprocessing.get_context("fork").Pool(given.jobs) as pool:
        for outcome in filter(None, pool.imap(functools.partial(run_seed, given), given.seeds)):
            outcomes.append(outcome)
            if len(outcome.trials) < len(given.rtol):
                print(f"- seed {outcome.seed}: the oracle is uncertain. {outcome.description}")
            for trial in outcome.trials:
                if given.keep:
                    print(details(trial))
                if given.keep or given.verbose or trial.verdict != "right":
                    print(summary(outcome, trial), flush=True)
                if trial.verdict != "right":
                    print(f"  {reproduction(given, outcome, trial)}", flush=True)
    counts = count(outcomes, given.suite.names)
    total = counts["all"]
    print(f"\n{table(counts)}")
    if left_out := len(outcomes) * len(given.rtol) - total.total():
        print(f"\n{left_out} more were left out: the oracle is not certain enough.")
    return int(not total or total["wrong"] + total["failed"] > 0
               or total["unsolved"] > given.suite.most_unsolved * total.total())


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
