"""The quick part of the sweep, and that the sweep can tell right from wrong."""
import os
import shlex
import subprocess
import sys
from collections import Counter
from dataclasses import replace

import h5py
import numpy as np
import pytest

import large_models
import large_trial
import oracle
import sweep
from equation import Equation
from families import FAMILIES
from models import COMPLICATIONS, generate
from runs import VANISHING_GAIN, Launch
from trial import attempt, judge

QUICK_SEEDS = (*range(8), 13, 15, 16, 22, 25, 28)
# Every kind at about 100 states, and some at full size.
QUICK_KINDS, QUICK_LARGE = (2, 3, 4, 5, 6, 7, 15, 21, 27), (14, 26, 46)
TWO_MODES = Equation({"A": np.diag([-1.0, -2.0]), "B": np.array([[0.0], [1.0]]),
                      "C": np.diag([1, 1e-4])}, 1.0)


def check(runs, most_unsolved):
    """Each run is a seed and the script's options. None may be wrong, fail or be left out."""
    verdicts, report = Counter(), []
    for seed, words in runs:
        given = sweep.parse(words.split())
        outcome = sweep.run_seed(given, seed)
        trial, = outcome.trials
        verdicts[trial.verdict] += 1
        if trial.verdict != "right":
            report += [sweep.summary(outcome, trial), sweep.reproduction(given, outcome, trial)]
    assert verdicts["wrong"] == verdicts["failed"] == 0, "\n".join(report)
    assert verdicts["unsolved"] <= most_unsolved, "\n".join(report)


def test_small_models_are_right():
    check([(seed, f"--rtol {sweep.SMALL.tolerances[seed % 3]}") for seed in QUICK_SEEDS], 1)


def test_every_kind_is_right():
    check([(seed, "--large --states 80 120") for seed in QUICK_KINDS], 0)


def test_large_models_are_right():
    check([(seed, "--large") for seed in QUICK_LARGE], 0)


@pytest.mark.parametrize("seed", [120, 242, 257, 318, 327, 484, 551, 591], ids=[
    "zero initial gain", "rounding in a long step", "uncorrelated variances",
    "faint mode beside a penalty", "weight on a fast state", "inputs through a penalty",
    "left-out rows in the feedback", "remains of a penalty"])
def test_a_rare_kind_is_not_wrong(seed):
    check([(seed, "--rtol 1e-8")], 1)


@pytest.mark.parametrize("seed, words", [
    (383, "--rtol 1e-6"), (435, "--rtol 1e-6"), (191, "--rtol 1e-4"), (237, "--large"),
    (5141, "--large"), (8118, "--large"), (10112, "--large"), (10252, "--large"),
    (11047, "--large")],
    ids=["fast loop", "cascade at rest", "graded Y between the stored times",
         "poles far below the rates", "first instants", "noise of the steps in the residual",
         "stretched gain between the stored times", "a first step that tolerances share",
         "stretched first step and X between the stored times"])
def test_a_rare_kind_is_right(seed, words):
    check([(seed, words)], 0)


def test_the_seeds_cover_every_family_and_complication():
    models = [generate(seed) for seed in sweep.seed_list(sweep.SMALL.seeds)]
    assert len(models) * len(sweep.SMALL.tolerances) >= 2000
    for some, least in ((models, 20), ([models[seed] for seed in QUICK_SEEDS], 1)):
        counts = Counter(name for model in some for name in (model.family, *model.complications))
        assert min(counts[name] for name in (*FAMILIES, *COMPLICATIONS)) >= least
    sizes = np.array([len(model.equation.matrices["A"]) for model in models])
    assert sizes.min() == 2 and sizes.max() <= 120 and np.mean(sizes >= 60) > 0.4


def test_the_large_seeds_cover_every_kind():
    models = [large_models.generate(seed, (80, 120)) for seed in QUICK_KINDS]
    assert {name for model in models for name in (model.family, *model.complications)} \
        == set(sweep.LARGE.names)
    assert all(1000 <= len(large_models.generate(seed).Z0) <= 3000 for seed in range(14))


def test_a_seed_always_gives_the_same_model():
    first, _, again = (generate(seed).equation.matrices for seed in (5, 6, 5))
    np.testing.assert_equal(again, first)


@pytest.mark.parametrize("script, verdict", [
    ('exec $PDRE_COMMAND "$@"', "right"), ('exec $PDRE_COMMAND "$@" -Q 1.00001', "wrong"),
    ("exit 3", "unsolved"), ("while :; do :; done", "unsolved"), ("exit 0", "failed"),
    ("exit 1", "failed"), ("exit 2", "failed"), ("kill -SEGV $$", "failed")])
def test_verdicts(tmp_path, script, verdict):
    command = tmp_path / "command"
    command.write_text(f"#!/bin/sh\n{script}\n")
    command.chmod(0o755)
    launch = Launch(command, cpu_seconds=1 if "while" in script else 30)
    assert attempt(TWO_MODES, oracle.solve(TWO_MODES), launch, 1e-6, tmp_path).verdict == verdict


@pytest.mark.parametrize("notes", ["", VANISHING_GAIN])
def test_an_error_in_a_small_gain_is_seen(pdre, notes):
    answer, path = oracle.solve(TWO_MODES), pdre.folder / "result_1e-12.h5"
    trial = attempt(TWO_MODES, answer, Launch(pdre.path), 1e-12, pdre.folder)
    with h5py.File(path, "r+") as file:
        second_mode = np.linalg.inv(file["V"][:])[:, 1]
        file["Y"][1] += 0.01 * 1e-8 * -np.expm1(-1) / 4 * np.outer(second_mode, second_mode)
        file.attrs["notes"] = notes
    judge(path, TWO_MODES, answer, trial)
    wanted = 0.01 * (np.expm1(-1) / np.expm1(-4) if notes else 1)
    assert trial.errors["X"].max() < 1e-9
    assert [trial.errors[name].max() for name in ("XB", "K")] == pytest.approx([wanted] * 2, 1e-4)


def test_an_error_between_the_stored_times_of_a_large_model_is_seen(pdre):
    model, launch = large_models.generate(11, (80, 120)), Launch(pdre.path)
    trial = large_trial.attempt(model, launch, 1e-6, pdre.folder)
    with h5py.File(pdre.folder / "result_0.h5", "r+") as file:
        stored = file["t"][:]
        file["reduced/equation/C"][:] *= 1.0001
    changed = replace(trial, times=np.zeros(0), errors={})
    assert large_trial.judge(model, model.requests[0], pdre.folder / "result_0.h5", launch, changed)
    assert (trial.verdict, changed.verdict) == ("right", "wrong")
    is_stored = np.isclose(changed.times[:, None], stored, atol=0).any(axis=1)
    assert list(changed.errors["X"] < 3e-6) == list(is_stored)


def test_the_script_counts_and_prints_a_line_that_reproduces_a_failure(tmp_path, capsys):
    assert sweep.main(["0-8", "--only", "diffusion", "--rtol", "1e-4", "--jobs", "2"]) == 0
    assert "| all | 2 | 2 | 0 | 0 | 0 |" in capsys.readouterr().out
    assert sweep.main(["0", "--large", "--states", "80", "120", "--options=-dre_max_it 1"]) == 1
    summary, line, *_ = capsys.readouterr().out.splitlines()
    setting, *words = shlex.split(line)
    again = subprocess.run([sys.executable, *words], cwd=tmp_path, capture_output=True, text=True,
                           env={**os.environ, "PDRE_COMMAND": setting.partition("=")[2]})
    assert "unsolved (status 3" in summary and "unsolved (status 3" in again.stdout
    assert (tmp_path / "sweep_files/0/model.mat").exists()
