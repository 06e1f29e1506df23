"""Each way into the package as the first call of a process, where nothing has been set up yet."""

import pytest
from programs import needs_module, run

pytestmark = needs_module

# For x' = −x + u and y = x the limit of X is √2 − 1, so from there it stays.
START = """if True:
    import math, os, numpy as np, pdre
    from scipy.sparse.linalg import aslinearoperator
    os.environ["PDRE_COMMAND"] = "/absent"
    x = math.sqrt(2) - 1
    def petsc(value):
        from petsc4py import PETSc
        return PETSc.Mat().createDense((1, 1), array=np.array([value], float))
"""
GAINS = [
    "pdre.solve(-1, 1, 1, 1, X0=x).gain(0)",
    "pdre.solve(petsc(-1), petsc(1), petsc(1), 1, X0=petsc(x)).gain(0)",
    "pdre.solve(aslinearoperator(-np.eye(1)), 1, 1, 1, X0=x, form='filter').gain(1)",
    "pdre.Solver(-1, 1, 1, X0=x, lqr_x0=1).solve(1).gain(0)",
    "pdre.solve(-1, 1, None, 1, state_weight=1, terminal_weight=x).gain(0)",
    "pdre.solve(-np.eye(2), [1, 0], [1, 0], 1, G=[0, 1], X0=np.diag([x, 0])).gain(0)[0, 0]",
    "pdre.solve(None, 1, None, math.inf, M=1, K=1, damping=1, Cv=1).gain()[0, 1]",
    "pdre.solve(-2, 1, 1, 1, X0=x, A_terms=[1], A_coefficients=lambda tau: 1).gain(0)",
    "pdre.solve(-1, 1, 1, 1, X0=x, options={'dre_type': 'bdf_newton'}).gain(0)",
    "pdre.lqg(-1, 1, 1, order=1).characteristic_values",
]


@pytest.mark.parametrize("gain", GAINS)
def test_the_first_call(gain):
    run("-c", f"{START}\n    assert abs({gain} - x) < 1e-6")
