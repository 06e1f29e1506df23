"""The quick part of the sweep, and that the sweep can tell right from wrong."""
from collections import Counter

import h5py
import numpy as np
import pytest

import oracle
import sweep
from equation import Equation
from families import FAMILIES
from models import COMPLICATIONS, generate
from trial import VANISHING_GAIN, attempt, read_result

QUICK_SEEDS = range(48)
TWO_MODES = Equation({"A": np.diag([-1.0, -2.0]), "B": np.array([[0.0], [1.0]]),
                      "C": np.diag([1, 1e-4])}, 1.0)


def test_status_0_means_a_right_answer():
    outcomes = [sweep.run_seed(seed, [sweep.TOLERANCES[seed % 3]]) for seed in QUICK_SEEDS]
    report = "\n".join(sweep.summary(outcome.model, trial) for outcome in outcomes
                       for trial in outcome.trials if trial.verdict != "right")
    total = sweep.count(outcomes)["all"]
    assert total.total() == len(QUICK_SEEDS)
    assert total["wrong"] == 0 and total["unsolved"] <= 2, report


@pytest.mark.parametrize("seed", [120, 242, 257, 318, 327, 484, 551, 591], ids=[
    "zero initial gain", "rounding in a long step", "uncorrelated variances",
    "faint mode beside a penalty", "weight on a fast state", "inputs through a penalty",
    "left-out rows in the feedback", "remains of a penalty"])
def test_a_rare_kind_is_not_wrong(seed):
    assert [trial.verdict != "wrong" for trial in sweep.run_seed(seed, [1e-8]).trials] == [True]


def test_the_seeds_cover_every_family_and_complication():
    models = [generate(seed) for seed in sweep.seed_list(sweep.SEEDS)]
    assert len(models) * len(sweep.TOLERANCES) >= 2000
    for some, least in ((models, 20), (models[:len(QUICK_SEEDS)], 1)):
        counts = Counter(name for model in some for name in (model.family, *model.complications))
        assert min(counts[name] for name in (*FAMILIES, *COMPLICATIONS)) >= least
    sizes = np.array([len(model.equation.matrices["A"]) for model in models])
    assert sizes.min() == 2 and sizes.max() <= 120 and np.mean(sizes >= 60) > 0.4


def test_a_seed_always_gives_the_same_model():
    first, _, again = (generate(seed).equation.matrices for seed in (5, 6, 5))
    np.testing.assert_equal(again, first)


@pytest.mark.parametrize("options, verdict", [
    ([], "right"), (["-Q", "1.00001"], "wrong"), (["-dre_max_it", "-1"], "unsolved")])
def test_verdicts(pdre, options, verdict):
    trial = attempt(pdre.words(*options), TWO_MODES, oracle.solve(TWO_MODES), 1e-6, pdre.folder)
    assert trial.verdict == verdict


@pytest.mark.parametrize("notes", ["", VANISHING_GAIN])
def test_an_error_in_a_small_gain_is_seen(tmp_path, notes):
    answer = oracle.solve(TWO_MODES)
    Y = answer.series.X.copy()
    Y[1, 1, 1] *= 1.01
    with h5py.File(tmp_path / "result.h5", "w") as file:
        file.update(t=TWO_MODES.times, V=np.eye(2), Y=Y)
        file.attrs.update(notes=notes, error_estimate=0.0)
    errors = read_result(tmp_path / "result.h5", TWO_MODES, answer)[0].max(axis=1)
    wanted = 0.01 * (np.expm1(-1) / np.expm1(-4) if notes else 1)
    assert errors[0] < 1e-9 and errors[1:] == pytest.approx(wanted)


def test_the_script_prints_its_counts_and_keeps_files(tmp_path, capsys):
    assert sweep.main(["0,8", "--rtol", "1e-4", "--jobs", "2", "--keep", str(tmp_path)]) == 0
    assert "| diffusion | 2 | 2 | 0 | 0 |" in capsys.readouterr().out
    assert (tmp_path / "8/model.mat").exists() and (tmp_path / "8/result_0.0001.h5").exists()
