"""BDF on the projected equation, through the command."""
import h5py
import numpy as np
import pytest

BDF = ["-dre_integrator", "bdf"]
PAPER = ["-dre_basis", "extended", *BDF, "-dre_bdf_order", 2, "-dre_dt", 1e-3,
         "-dre_stop", "residual"]


@pytest.mark.parametrize("model, grid, residual, m", [
    ("convdiff2d", 10, 3.1e-9, 9), ("convdiff2d", 30, 3.2e-8, 15), ("heat1d", 1600, 3.2e-12, 10)])
def test_the_published_residuals_come_at_about_the_published_m(pdre, model, grid, residual, m):
    result = pdre.solve("-model", model, "-model_grid", grid, "-model_z0_columns", 0, *PAPER,
                        "-dre_atol", residual, "-dre_steps", 1)
    assert result.attrs["residual_norm"] < residual
    assert abs(result.attrs["iterations"] - m) <= 1


def test_the_time_stepping_error_is_reported_apart(pdre, reference, small_system):
    result = pdre.solve(*pdre.save(**small_system), *BDF, "-dre_dt", 0.02, "-dre_steps", 5)
    error = result.error(reference(result.t, **small_system))
    assert result.attrs["error_estimate"] <= 1e-6 < error
    assert error / 2 <= result.attrs["time_error_estimate"] <= 10 * error


def test_it_is_stopped_and_resumed_between_its_steps(pdre):
    run = ["-model", "convdiff2d", "-model_grid", 14, *BDF, "-dre_bdf_order", 3, "-dre_steps", 10,
           "-dre_dt", 0.01, "-dre_rtol", 1e-4]
    whole = pdre.solve(*run, output="whole.h5")
    saving = [*run, "-dre_checkpoint", "c.h5", "-dre_resume"]
    pdre(*saving, "-dre_dt", 0.1)  # Leaves the basis, and a series that does not fit.

    def steps_saved(**start):
        pdre(*saving, "-dre_wall_time", 1e-9, status=4, **start)
        with h5py.File(pdre.folder / "c.h5") as file:
            return file["values/integration_steps"][()].flat[0]

    assert 0 < steps_saved() < steps_saved(ranks=2)
    resumed = pdre.solve(*saving)
    assert resumed.error(whole.X) <= 1e-4 * 0.2  # What compression may change.
    assert np.isclose(resumed.attrs["time_error_estimate"], whole.attrs["time_error_estimate"])
