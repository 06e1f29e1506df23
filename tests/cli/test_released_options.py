"""The options and exit statuses of release 0.1, which every later release has to keep."""
import re

import numpy as np
import pytest

OPTIONS = """-input -A -B -C -E -D -Q -R -N -Z0 -X0 -model -model_grid -model_z0_columns -model_seed
    -dre_final_time -dre_form -output -lqr_x0 -lqr_reference -result -dre_steps -dre_times -dre_rtol
    -dre_all_times -dre_stop -dre_atol -dre_max_it -dre_max_columns -dre_type -dre_basis -dre_poles
    -dre_max_factorizations -dre_integrator -dre_bdf_order -dre_dt -dre_checkpoint
    -dre_checkpoint_interval -dre_resume -dre_wall_time -dre_monitor -dre_view -dre_converged_reason
    -options_file -log_view -help -version""".split()
MODEL = "-model convdiff2d -model_grid 3 -dre_final_time 0.01"


def test_the_help_lists_every_option(pdre):
    assert set(OPTIONS) <= set(re.findall(r"-\w+", pdre("-help").stdout))


@pytest.mark.parametrize("settings", [
    "-dre_type projection -dre_basis auto -dre_integrator exact -dre_stop error -dre_steps 3",
    "-dre_basis extended -dre_stop residual -dre_atol 0.001 -dre_max_it 50 -dre_max_columns 60",
    "-dre_basis rational -dre_poles 1,20 -dre_max_factorizations 1 -dre_rtol 0.001",
    "-dre_basis polynomial -dre_times 0.001,0.002",
    "-dre_integrator bdf -dre_bdf_order 1 -dre_dt 0.001 -dre_steps 2",
    "-dre_type bdf_newton -dre_bdf_order 2 -dre_dt 0.001 -dre_steps 2",
    "-dre_type bdf_adi -dre_bdf_order 3 -dre_dt 0.001 -dre_steps 2",
    "-dre_type splitting -dre_dt 0.001 -dre_steps 2",
    "-dre_type dense -dre_steps 2",
    "-dre_checkpoint kept.h5 -dre_checkpoint_interval 5 -dre_wall_time 9000"])
def test_a_setting_of_the_solver_is_taken_and_recorded(pdre, settings):
    result = pdre.solve(*MODEL.split(), *settings.split())
    assert not result.run.messages
    assert set(re.findall(r"-dre\S+ \S+", settings)) <= set(result.attrs["options"].splitlines())


@pytest.mark.parametrize("words", [
    f"{MODEL} -dre_all_times -dre_monitor 0 -dre_view -dre_converged_reason -log_view",
    f"{MODEL} -dre_checkpoint kept.h5 -dre_resume -options_file options",
    f"{MODEL} -dre_form control -Q 2 -R 3 -N small.txt -D small.txt -Z0 none",
    f"{MODEL} -dre_form filter -model_z0_columns 1 -model_seed 7",
    f"{MODEL} -lqr_x0 random -lqr_ts_rtol 1e-6 -lqr_ts_adapt_dt_max 1e-4 -lqr_ts_max_steps 9000",
    f"{MODEL} -lqr_x0 zeros -lqr_reference 1,2 -lqr_projected_ts_rtol 1e-6",
    f"{MODEL} -dre_ksp_type gmres -dre_pc_type jacobi",
    "-model convdiff3d -model_grid 2 -dre_final_time inf -lqr_x0 ones",
    "-model heat1d -model_grid 9 -dre_mass_ksp_type cg -dre_mass_pc_type jacobi",
    "-input model.mat -X0 model.mat:X0",
    "-A model.mat:A -B model.mat:B -C model.mat:C -E model.mat:E -Z0 model.mat:B"])
def test_the_other_options_are_used(pdre, words):
    """An option that nothing reads is refused, or gives a warning."""
    pdre.save(A=-np.eye(2), E=2 * np.eye(2), B=np.ones((2, 1)), C=np.ones((1, 2)), X0=np.eye(2))
    np.savetxt(pdre.folder / "small.txt", 0.1 * np.eye(2))
    (pdre.folder / "options").write_text("-dre_steps 2\n")
    result = pdre.solve(*words.split())
    assert result.attrs["converged"] == 1 and not result.run.messages


@pytest.mark.parametrize("status, words", [
    (0, MODEL),
    (1, "-input model.mat -dre_final_time inf"),
    (2, f"{MODEL} -dre_rtol -1"),
    (3, "-model convdiff2d -dre_max_it 1"),
    (4, "-model convdiff2d -dre_checkpoint kept.h5 -dre_wall_time 1e-9")])
def test_exit_status(pdre, status, words):
    pdre.save(A=np.diag([1.0, -1.0]), B=np.array([[0.0], [1.0]]), C=np.ones((1, 2)))
    assert pdre(*words.split(), "-output", "result.h5", status=None).status == status
    assert (pdre.folder / "result.h5").exists() == (status in (0, 3))
