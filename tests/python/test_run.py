"""Running the command from Python: launchers, exit statuses and temporary files."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest
from oracles import random_model

import pdre
from pdre import plotting

MODEL = random_model()


def test_scalars_and_a_launcher_of_ones_own(tmp_path: Path) -> None:
    launcher = f"env PLANNED={{ranks}} {os.environ['PDRE_MPIEXEC']} -n {{ranks}}"
    with pdre.solve(-1, 1, 1, 1, R=4, ranks=3, launcher=launcher, output=tmp_path / "a b.h5") as r:
        assert r.file.attrs["ranks"] == 3
        assert r.cost([1]) == pytest.approx(0.419178374, abs=1e-9)
        assert r.gain(0)[0, 0] == pytest.approx(0.104794594, abs=1e-9)
    assert os.listdir(tmp_path) == ["a b.h5"]


def test_vectors_unused_options_and_a_temporary_result() -> None:
    unused = {"dre_mass_ksp_rtol": 0.1}
    with pytest.warns(UserWarning, match="-dre_mass_ksp_rtol"):
        result = pdre.solve(MODEL.A, MODEL.B[:, 0], MODEL.C[0], 1, options=unused)
    with result:
        assert result.gain(0).shape == (1, 12)
    assert not Path(result.path).parent.exists()


def test_bad_input_carries_the_message_alone() -> None:
    with pytest.raises(pdre.InputError) as caught:
        pdre.solve(MODEL.A, MODEL.B, MODEL.C, 1, R=-MODEL.R, ranks=2)
    assert "definite" in str(caught.value) and "\n" not in str(caught.value)
    assert "model.h5" not in str(caught.value)


def test_a_zero_solution_at_more_times_than_a_command_line_holds() -> None:
    times = np.linspace(0, 1, 9001)
    with pdre.solve(MODEL.A, MODEL.B, 0 * MODEL.C, 1, times=times) as result:
        assert np.array_equal(result.t, times)
        assert result.factor(1e-5).shape == (12, 0) and result.cost(np.ones(12)) == 0
        assert np.array_equal(result.gain(1e-5), np.zeros((2, 12)))
        assert plotting.plot(result).axes[2].texts[0].get_text() == "the gain is zero"


@pytest.mark.parametrize("A", [1j * MODEL.A, "A.mtx", np.zeros((2, 2, 2))])
def test_what_is_no_real_matrix(A: object) -> None:
    with pytest.raises(pdre.InputError, match="A (is|has)"):
        pdre.solve(A, MODEL.B, MODEL.C, 1)


def test_not_converged_is_never_silent(tmp_path: Path, capsys: pytest.CaptureFixture[str]) -> None:
    path = tmp_path / "short.h5"
    with pytest.raises(pdre.NotConvergedError, match="DIVERGED_MAX_IT") as caught:
        pdre.run(["-model", "convdiff2d", "-model_grid", 10, "-dre_max_it", 2], path)
    assert caught.value.result.error_estimate > 1e-6
    with pytest.raises(pdre.NotConvergedError):
        pdre.open(path)
    with pdre.open(path, check=False) as result:
        assert not result.converged and "NOT CONVERGED" in repr(result)
        assert "NOT CONVERGED" in plotting.plot(result).texts[0].get_text()
    assert plotting.main([str(path), "--dpi", "30"]) == 3
    assert "did not converge" in capsys.readouterr().err
    assert (tmp_path / "short.png").read_bytes().startswith(b"\x89PNG")


def test_stopped_with_a_checkpoint(tmp_path: Path) -> None:
    stop = ["-dre_checkpoint", tmp_path / "state.h5", "-dre_wall_time", 1e-9]
    with pytest.raises(pdre.StoppedError, match="-dre_resume"):
        pdre.run(["-model", "convdiff2d", *stop], tmp_path / "result.h5")


@pytest.mark.parametrize(
    "script, message",
    [
        ("import sys; sys.exit('no allocation')", "no allocation\n.* status 1"),
        ("import os; os.kill(os.getpid(), 9)", "killed by signal 9"),
        ("pass", "wrote no result"),
    ],
)
def test_a_failing_launcher_never_yields_an_older_result(
    tmp_path: Path, script: str, message: str
) -> None:
    (tmp_path / "old.h5").write_text("an earlier result")
    with pytest.raises(pdre.SolveError, match=message):
        pdre.run([], tmp_path / "old.h5", launcher=[sys.executable, "-c", script])


def test_missing_programs(tmp_path: Path) -> None:
    with pytest.raises(pdre.SolveError, match="PDRE_COMMAND"):
        pdre.run([], tmp_path / "result.h5", command=tmp_path / "absent")
    with pytest.raises(pdre.SolveError, match="cannot start"):
        pdre.run([], tmp_path / "result.h5", launcher=[str(tmp_path / "absent")])
