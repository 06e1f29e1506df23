"""The dense reference solver, through the command."""
import numpy as np

DENSE = ["-dre_type", "dense"]


def test_it_matches_runge_kutta_and_leaves_the_sparse_solver_options_alone(
        pdre, reference, small_system):
    system = {**small_system, "E": np.eye(24) + 0.2 * np.eye(24, k=1)}
    result = pdre.solve(*pdre.save(**system), *DENSE, "-dre_steps", 4, "-dre_pc_type", "lu",
                        "-dre_mass_ksp_type", "gmres", ranks=2)
    assert np.array_equal(result.V, np.eye(24))
    assert result.error(reference(result.t, **system)) <= 1e-6


def test_it_refuses_a_size_that_it_cannot_hold(pdre):
    assert "n = 90000" in pdre.refuses("-model", "convdiff2d", "-model_grid", 300, *DENSE)


def test_it_refuses_an_unknown_method(pdre):
    assert "foo" in pdre.refuses("-model", "heat1d", *DENSE, "-dre_ts_rosw_type", "foo", ranks=2)


def test_it_resumes_on_other_ranks_and_for_a_longer_horizon(pdre, reference, small_system):
    run = [*pdre.save(**small_system), *DENSE, "-dre_rtol", 1e-5, "-dre_checkpoint", "c.h5",
           "-dre_resume"]
    short = ["-dre_final_time", 0.5, "-dre_steps", 2]
    pdre(*run, *short, "-dre_wall_time", 1e-9, status=4)
    first = pdre.solve(*run, *short, ranks=2)
    longer = pdre.solve(*run, "-dre_final_time", 1, "-dre_steps", 4)
    assert longer.error(reference(longer.t, **small_system)) <= 1e-5
    assert np.all(np.diff(longer["history/time"]) > 0)
    kept = len(first["history/seconds"])
    assert np.array_equal(longer["history/seconds"][:kept], first["history/seconds"])
