"""Direct solves on several ranks together, against PETSc's own LU on one."""
import numpy as np
import pytest


@pytest.mark.parametrize("grid, ranks, options", [(140, 2, ()), (24, 6, ("-dre_solver_ranks", 6))],
                         ids=["by default", "three levels of joins"])
def test_subdomains(pdre, grid, ranks, options):
    model = ("-model", "convdiff2d", "-model_grid", grid, "-dre_steps", 2, "-dre_rtol", 1e-4)
    wanted = pdre.solve(*model, "-dre_pc_factor_mat_solver_type", "petsc", output="wanted.h5")
    result = pdre.solve(*model, *options, ranks=ranks)
    if "sweep" not in pdre.solve(*model[:3], 8, output="small.h5").attrs["linear_solver"]:
        pytest.skip("built without SuiteSparse")
    assert result.attrs["linear_solver"].startswith(f"sweep (lu), on all {ranks} ranks")
    found, right = (r["gain/EtV"] @ r.Y[-1] @ r["gain/VtB"] for r in (result, wanted))
    assert np.linalg.norm(found - right) <= 2e-4 * np.linalg.norm(right)
