"""Checkpoints of format 2 and results of formats 1 to 3, one for each kind of problem.

`python3 test_kept_kinds.py FOLDER` writes those that the folder lacks, with the pdre on the PATH.
Neither a released file nor its run may change.
"""
import re
import shutil
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import linalg

if __name__ == "__main__":
    sys.path.append(str(Path(__file__).resolve().parents[1]))
    from conftest import Command

from dense_regulator import TIMES, regulator
from dense_steps import stepped, varying
from kept_runs import band, definite_mass, without_z0

import pdre as package

KEPT = Path(__file__).resolve().parents[1] / "io" / "version2"
TOLERANCE = 1e-5
N = 36
HEAT = {name: value for name, value in without_z0(definite_mass(N)).items() if name != "R"}
WIND = band(N, 0.2, 0, -0.2)
WEIGHT = np.diag(np.arange(N) / N)
STRING = {"M": band(16, 1, 4, 1) / 96, "K": -band(16, 1, -2, 1) * 16, "B": HEAT["B"][:16],
          "C": HEAT["C"][:, :16], "damping": -band(16, 1, -2, 1) * 0.3}


@dataclass(frozen=True)
class Kind:
    """`gains()` are those at the times to go TIMES·horizon. Without `stopped_at` it finished."""

    system: dict
    gains: object
    options: tuple = ()
    result_version: int = 1
    stopped_at: int = 0
    horizon: float = 1
    time_error: float = 0
    other: dict = field(default_factory=dict)  # Makes it another problem.

    def words(self, pdre, **changes):
        return (*pdre.save(**self.system | changes), *self.options, "-dre_steps", 4,
                "-dre_final_time", self.horizon, "-dre_rtol", TOLERANCE,
                "-dre_checkpoint", "checkpoint.h5", "-dre_resume")


def heat_gains(states=slice(None), **weights):
    E, A = (HEAT[name][states, states] for name in "EA")
    gains = np.zeros((len(TIMES), 1, N))
    gains[..., states] = regulator(E, A, HEAT["B"][states], HEAT["C"][:, states], 1, **weights)[0]
    return gains


def with_first_row(A, E):
    """The first state is held at zero, and neither B nor C nor the mass reaches it."""
    system = {name: value.copy() for name, value in HEAT.items()}
    system["E"][0, 1] = system["E"][1, 0] = system["A"][0, 1] = 0
    system["A"][0, 0], system["E"][0, 0], system["B"][0], system["C"][:, 0] = A, E, 0, 0
    return system


def string_gains(dual):
    M, K, D, B, C = (STRING[name] for name in ("M", "K", "damping", "B", "C"))
    E, A = linalg.block_diag(np.eye(16), M), np.block([[0 * M, np.eye(16)], [-K, -D]])
    B, C = np.r_[0 * B, B], np.c_[C, 0 * C]
    if not dual:
        return regulator(E, A, B, C, 1)[0]
    return regulator(E.T, A.T, C.T, B.T, 1)[0]


def step_gains(system, period=None):
    gains = stepped(16, **system, period=period)[1]
    return [0 * gains[0], *gains[3::4]]


def wind_gains():
    return varying(TIMES, lambda t: (HEAT["A"] + (1 - 2 * t) * WIND, HEAT["B"], HEAT["C"]),
                   E=HEAT["E"])[1]


EULER = HEAT | {"A": HEAT["E"], "E": HEAT["E"] - 0.01 * HEAT["A"]}
OTHER_K = {"K": 1.01 * STRING["K"]}
KINDS = {
    "stopped": Kind(HEAT, heat_gains, stopped_at=3),
    "finished": Kind(HEAT, heat_gains),
    "bdf_adi": Kind(HEAT, heat_gains, ("-dre_type", "bdf_adi", "-dre_dt", 0.01), stopped_at=20,
                    time_error=1e-2),
    "penalty": Kind(with_first_row(-1e30, 1), lambda: heat_gains(slice(1, N)), stopped_at=3),
    "descriptor": Kind(with_first_row(-1, 0), lambda: heat_gains(slice(1, N)), stopped_at=3),
    "string": Kind(STRING, lambda: string_gains(False), stopped_at=4, other=OTHER_K),
    "string_filter": Kind(STRING, lambda: string_gains(True), ("-dre_form", "filter"),
                          other=OTHER_K),
    "weight": Kind(HEAT | {"state_weight": WEIGHT}, lambda: heat_gains(weight=WEIGHT),
                   result_version=2, stopped_at=2),
    "discrete": Kind(EULER, lambda: step_gains(EULER), ("-dre_discrete",), 3, 5, horizon=16),
    "sampled": Kind(HEAT, lambda: step_gains(HEAT, 1 / 16), ("-dre_sample_time", 1 / 16), 3),
    "varying": Kind(HEAT | {"A_terms": WIND, "A_coefficients": np.array([[0, -1.0], [1, 1]])},
                    wind_gains, result_version=3, stopped_at=2),
}
every_kind = pytest.mark.parametrize("name", KINDS)


def assert_has_the_gains(path, kind):
    wanted = np.array(kind.gains())
    with package.open(path) as result:
        times = kind.horizon * TIMES
        found = result.gain(times).swapaxes(1, 2) if result.form == "filter" \
            else result.gain(kind.horizon - times)
    assert np.linalg.norm(found - wanted) <= \
        (3 * TOLERANCE + kind.time_error) * np.linalg.norm(wanted)


@every_kind
def test_a_kept_result_opens(pdre, name):
    path = KEPT / f"{name}_result.h5"
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == KINDS[name].result_version
    assert_has_the_gains(path, KINDS[name])
    assert_has_the_gains(pdre.solve("-result", path, "-dre_steps", 8, ranks=2).path, KINDS[name])


@every_kind
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_kept_checkpoint_is_resumed(pdre, name, ranks):
    shutil.copyfile(KEPT / f"{name}_checkpoint.h5", pdre.folder / "checkpoint.h5")
    with h5py.File(pdre.folder / "checkpoint.h5") as file:
        assert file.attrs["format_version"] == 2
        steps, seconds = file["history/iteration"][:], file["history/seconds"][:]
    result = pdre.solve(*KINDS[name].words(pdre), ranks=ranks)
    assert re.search(rf"resuming .* after step {steps[-1]}\n", result.run.stdout)
    assert list(result["history/seconds"][:len(seconds)]) == list(seconds)
    assert_has_the_gains(result.path, KINDS[name])


@pytest.mark.parametrize("name", [name for name, kind in KINDS.items() if kind.other])
def test_a_kept_checkpoint_of_another_problem_is_refused(pdre, name):
    shutil.copyfile(KEPT / f"{name}_checkpoint.h5", pdre.folder / "checkpoint.h5")
    assert "another problem" in pdre.refuses(*KINDS[name].words(pdre, **KINDS[name].other))


def steps_in(checkpoint):
    if not checkpoint.exists():
        return 0
    with h5py.File(checkpoint) as file:
        return max(file["history/iteration"], default=0)


def write(command, name, folder):
    kind, checkpoint = KINDS[name], command.folder / "checkpoint.h5"
    words = kind.words(command)
    while steps_in(checkpoint) < kind.stopped_at:
        command(*words, "-dre_wall_time", 1e-9, status=4)
    if not kind.stopped_at:
        command(*words)
    shutil.copyfile(checkpoint, folder / f"{name}_checkpoint.h5")
    shutil.copyfile(command.solve(*words).path, folder / f"{name}_result.h5")


if __name__ == "__main__":
    for missing in KINDS:
        if not (Path(sys.argv[1]) / f"{missing}_result.h5").exists():
            with tempfile.TemporaryDirectory() as scratch:
                write(Command(Path(scratch), "pdre"), missing, Path(sys.argv[1]))
