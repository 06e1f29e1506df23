"""The solvers that step the full equation, through the command."""
import pytest

STEPS = ["-dre_bdf_order", 1, "-dre_dt", 0.01]


@pytest.mark.parametrize("solver", ["bdf_newton", "bdf_adi"])
def test_agrees_with_bdf_on_the_projected_filter_equation(pdre, solver):
    model = ["-model", "convdiff2d", "-model_grid", 12, "-dre_form", "filter", *STEPS,
             "-dre_final_time", 0.04, "-dre_steps", 2]
    wanted = pdre.solve(*model, "-dre_integrator", "bdf", "-dre_rtol", 1e-10)
    found = pdre.solve(*model, "-dre_type", solver, "-dre_ksp_type", "gmres", "-dre_pc_type", "ilu")
    assert found.error(wanted.X) < 1e-6


@pytest.mark.parametrize("solver", ["bdf_adi", "splitting", "rosenbrock"])
def test_resumes_on_other_ranks_and_reports_its_error(pdre, small_system, reference, solver):
    run = [*pdre.save(**small_system), "-dre_type", solver, *STEPS, "-dre_checkpoint", "state.h5",
           "-dre_resume"]
    pdre(*run, "-dre_final_time", 0.02, "-dre_steps", 1, ranks=2)
    found = pdre.solve(*run, "-dre_final_time", 0.04, "-dre_steps", 2)
    assert list(found["history/iteration"]) == [1, 2, 3, 4]
    assert "set by -dre_dt" in found.run.stdout
    error = found.error(reference(found.t, **small_system))
    assert 0.99 * error < found.attrs["time_error_estimate"] < 5 * error


def test_an_unfinished_inner_iteration_gives_status_3(pdre):
    found = pdre.solve("-model", "convdiff2d", "-model_grid", 12, "-dre_type", "bdf_adi",
                       "-dre_bdf_order", 1, "-dre_steps", 1, "-dre_max_it", 2, status=3)
    assert found.attrs["reason"] == "DIVERGED_MAX_IT"


def test_rosenbrock_solves_the_filter_equation(pdre):
    model = ["-model", "convdiff2d", "-model_grid", 5, "-dre_form", "filter", "-Z0", "none",
             "-dre_final_time", 0.002, "-dre_steps", 1]
    wanted = pdre.solve(*model, "-dre_rtol", 1e-10).X
    for order, largest in (1, 3e-2), (2, 3e-3):
        found = pdre.solve(*model, "-dre_type", "rosenbrock", "-dre_rosenbrock_order", order,
                           "-dre_dt", 1e-4)
        assert f"Rosenbrock of order {order}" in found.run.stdout
        assert 0.5 * found.attrs["time_error_estimate"] < found.error(wanted) < largest
