"""What the command prints and writes, and its exit status."""
import os
import re
import resource
from pathlib import Path

import numpy as np
import pytest
from preload import preloaded

MODEL = ["-model", "convdiff2d", "-model_grid", 8]


def test_without_arguments_it_says_how_to_start(pdre):
    assert "pdre -model convdiff2d" in pdre(status=2).stdout


def test_help_is_short_and_printed_once(pdre):
    text = pdre("-help", ranks=2).stdout
    assert text.count("\n  -dre_rtol") == 1 and "\n  -input" in text
    assert len(text.splitlines()) < 135 and max(map(len, text.splitlines())) <= 100


def test_every_option_is_documented(pdre):
    manual = (Path(__file__).parents[2] / "docs/options.md").read_text()
    options = re.findall(r"^  (-\w+)", pdre("-help").stdout, re.MULTILINE)
    assert len(options) > 30
    assert not [name for name in options if not re.search(rf"`(pdre )?{name}\b", manual)]


def test_version(pdre):
    assert re.fullmatch(r"pdre \d+\.\d+\.\d+ with PETSc .*\n", pdre("--version").stdout)


@pytest.mark.parametrize("ranks", [1, 3])
def test_result_matches_a_dense_solution(pdre, reference, small_system, ranks):
    result = pdre.solve(*pdre.save(**small_system), "-dre_final_time", 0.5, "-dre_steps", 5,
                        ranks=ranks)
    np.testing.assert_allclose(result.t, np.linspace(0, 0.5, 6), rtol=1e-15)
    assert result.error(reference(result.t, **small_system)) < 1e-6
    assert result.attrs["solve_seconds"] > 0 and "-dre_steps 5\n" in result.attrs["options"]
    for label in ("method", "linear solver", "reason", "error estimate", "solve seconds", "result"):
        assert len(re.findall(rf"^  {label}  ", result.run.stdout, re.MULTILINE)) == 1
    assert "time-stepping" not in result.run.stdout and not result.run.stderr


@pytest.mark.parametrize("model, grid", [("convdiff2d", 7), ("convdiff3d", 4), ("heat1d", 40)])
def test_a_model_has_one_solution_on_any_number_of_ranks(pdre, model, grid):
    options = ["-model", model, "-model_grid", grid, "-dre_steps", 4, "-dre_rtol", 1e-9]
    assert pdre.solve(*options, ranks=2).error(pdre.solve(*options).X) < 2e-9


@pytest.mark.parametrize("form", ["control", "filter"])
def test_a_number_is_a_multiple_of_the_identity(pdre, reference, small_system, form):
    result = pdre.solve(*pdre.save(**small_system), "-Q", 10, "-R", 0.1, "-D", 0, "-dre_form", form,
                        "-dre_steps", 2)
    A, B, C, Z0 = small_system.values()
    if form == "filter":
        A, B, C = A.T, C.T, B.T
    Q, R = 10 * np.eye(len(C)), 0.1 * np.eye(B.shape[1])
    assert result.error(reference(result.t, A, B, C, Q=Q, R=R, Z0=Z0)) < 1e-6


def test_a_vector_for_x0_points_to_the_options_that_take_one(pdre, small_system):
    small_system["X0"] = small_system.pop("Z0")
    message = pdre.refuses(*pdre.save(**small_system))
    assert "-Z0" in message and "-lqr_x0" in message


def test_a_rewritten_result_keeps_the_record_of_its_solve(pdre):
    first = pdre.solve(*MODEL, "-dre_rtol", 1e-3, "-dre_pc_type", "lu", output="first.h5")
    again = pdre.solve("-result", "first.h5", "-dre_times", 1e-4)
    for name in ("options", "early_error_estimate", "early_until"):
        assert again.attrs[name] == first.attrs[name]
    assert again.attrs["early_until"] == 0.01 and "(tolerance 0.001)" in again.run.stdout
    assert "pdre:" not in first.run.stdout + again.run.stdout


def test_a_result_is_not_changed_by_the_settings_of_a_solve(pdre):
    pdre.solve(*MODEL)
    tolerance, weight = pdre("-result", "result.h5", "-dre_rtol", 1e-10, "-R", 3).messages
    assert "-dre_rtol has no effect" in tolerance and "-R was not used" in weight


def test_times_come_from_a_list_or_a_file(pdre):
    np.savetxt(pdre.folder / "times.txt", [0.001, 0.25])
    listed = pdre.solve(*MODEL, "-dre_times", "0.25,1e-3")
    assert list(listed.t) == [0, 0.001, 0.25, 1]
    assert pdre.solve(*MODEL, "-dre_times", "times.txt").error(listed.X) < 1e-12


def test_without_output_it_solves_and_says_so(pdre):
    text = pdre(*MODEL).stdout
    assert "CONVERGED" in text and "nothing was written" in text
    assert re.search(r"^ +\d+  columns", text, re.MULTILINE)
    assert not list(pdre.folder.iterdir())


def test_reports_follow_their_options(pdre):
    (pdre.folder / "options").write_text("-dre_monitor 0\n-dre_view\n-dre_converged_reason\n")
    run = pdre(*MODEL, "-options_file", "options", "-log_view", "-dre_ksp_nonesuch", "-dre_dt", 0.1)
    assert not re.search(r"^ +\d+  columns", run.stdout, re.MULTILINE)
    for part in ("-dre_rtol 1e-06", "Riccati solve converged due to CONVERGED", "DREOrthogonalize",
                 "-dre_dt has no effect"):
        assert part in run.stdout
    assert run.messages == ["pdre: warning: the option -dre_ksp_nonesuch was not used"]


def test_bdf_reports_its_time_stepping_error(pdre):
    assert "time-stepping error" in pdre(*MODEL, "-dre_integrator", "bdf").stdout


def test_an_unmet_tolerance_gives_status_3_and_the_best_result(pdre):
    result = pdre.solve(*MODEL, "-dre_max_it", 1, status=3, ranks=2)
    assert result.attrs["reason"] == "DIVERGED_MAX_IT" and result.V.shape[1] > 0
    assert len(result.run.messages) == 1 and "not converged" in result.run.messages[0]


@pytest.mark.skipif("PDRE_SANITIZED" in os.environ, reason="the sanitizer needs the address space")
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_failure_that_the_ranks_have_not_agreed_on_ends_the_job(pdre, ranks):
    run = pdre("-model", "convdiff2d", "-model_grid", 5, "-model_z0_columns", 30000,
               ranks=ranks, status=1,
               preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30)))
    assert "out of memory, as ulimit -v allows 2 GiB" in run.messages[0]


@pytest.mark.parametrize("words, cause", [
    (["-dre_steps", 1.5], "-dre_steps needs a whole number, not '1.5'"),
    (["-dre_steps", 2000000000], "2000000001 stored times"),
    (["-dre_final_time", -1], "-dre_final_time must be positive"),
    (["-dre_final_time", "nan"], "-dre_final_time needs a number"),
    (["-dre_final_time", "inf", "-dre_type", "splitting"], "infinite horizon"),
    (["-dre_integrator", "bdf", "-dre_dt", 1e-12], "-dre_dt 1e-12 is too small"),
    (["-dre_form", "kalman"], "one of control, filter"),
    (["-dre_times", "0.5,2"], "beyond the final time"),
    (["-dre_times", 0.5, "-dre_steps", 3], "give one of them"),
    (["-dre_pc_tpye", "lu"], "Did you mean -dre_pc_type?"),
    (["-dre_pc_type", "nonesuch"], "nonesuch"),
    (["-ouput", "a.h5"], "Did you mean -output?"),
    (["-o", "a.h5"], "Did you mean -output?"),
    (["-R", -1], "-R -1: R is not positive definite"),
    (["-Q", "inf"], "-Q must be finite"),
    (["--output=a.h5"], "Did you mean -output, with a space"),
    (["-rtol", 1e-3], "Did you mean -dre_rtol?"),
    (["-pc_type", "ilu"], "Did you mean -dre_pc_type?"),
    (["-verbose"], "unknown option -verbose"),
    (["result.h5"], "unexpected argument 'result.h5'"),
    (["-output"], "-output needs a value"),
    (["-options_file", "/absent"], "options file /absent"),
    (["-output", "a.h5", "-dre_checkpoint", "./a.h5"], "would overwrite")])
def test_refusals(pdre, words, cause):
    assert cause in pdre.refuses(*MODEL, *words)


@pytest.mark.parametrize("words, cause", [
    (["-dre_rtoll", 1], "Did you mean -dre_rtol?"),
    (["-dre_steps", 2000000000], "stored times"),
    (["-output", "absent/a.h5"], "absent")])
def test_refusals_on_several_ranks(pdre, words, cause):
    assert cause in pdre.refuses(*MODEL, *words, ranks=3)


def test_an_unwritable_output_is_found_before_the_solve(pdre):
    assert pdre(*MODEL, "-output", ".", status=2).stdout == ""


def test_an_input_is_never_overwritten(pdre, small_system):
    options = pdre.save(**small_system)
    before = (pdre.folder / "model.mat").read_bytes()
    (pdre.folder / "link.h5").symlink_to("model.mat")
    assert "would overwrite the file of -A" in pdre.refuses(*options, "-output", "link.h5")
    assert (pdre.folder / "model.mat").read_bytes() == before


@pytest.mark.parametrize("own, openmp", [(1, 2), (2, 1)])
def test_openblas_keeps_to_its_own_variable_even_if_built_on_openmp(pdre, own, openmp):
    spy = preloaded(pdre.folder, """
        #include <cstdio>
        extern "C" [[gnu::weak]] int openblas_get_num_threads();
        extern "C" int PMPI_Finalize();
        extern "C" int MPI_Finalize() {
          if (openblas_get_num_threads) printf("%d BLAS threads\\n", openblas_get_num_threads());
          return PMPI_Finalize();
        }""")
    threads = {"OPENBLAS_NUM_THREADS": str(own), "OMP_NUM_THREADS": str(openmp)}
    printed = pdre("-model", "convdiff2d", "-model_grid", 3, env=spy | threads).stdout
    if "BLAS threads" not in printed:
        pytest.skip("the BLAS is not OpenBLAS")
    assert 1 <= int(re.search(r"(\d+) BLAS threads", printed)[1]) <= own
