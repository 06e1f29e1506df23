"""Between stored times, the package with and without its module gives what the command does."""

import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
from oracles import random_model, relative_error
from programs import needs_module

import pdre
from pdre import _evaluation

pytestmark = needs_module
MODEL = random_model(8)
A, B, C = MODEL.A, MODEL.B, MODEL.C
PLANT = dict(A=A, B=B, C=C, final_time=1, steps=2, rtol=1e-8)
PLANT |= {name: getattr(MODEL, name) for name in ("E", "Q", "R", "N", "D", "Z0")}
FILTER = dict(form="filter", Q=MODEL.R, R=MODEL.Q, N=None, D=None)
DISCRETE = dict(A=np.eye(8) + A / 50, E=None, discrete=True, final_time=200)
TERMS = dict(A_terms=[np.triu(A)], A_coefficients=[[0, 1], [0.6, -1], [0.6, 2], [1, 0]],
             B_terms=[B[::-1]], B_coefficients=[[0, 0], [1, 1]],
             C_terms=[C[::-1]], C_coefficients=[[0, 1], [0.3, 0], [1, 1]])
KINDS = {
    "continuous": {},
    "filter": FILTER,
    "from zero": dict(Z0=None, N=None, D=None),
    "stiff": dict(A=A - np.diag(np.logspace(0, 7, 8)), Z0=1e4 * MODEL.Z0, E=None),
    "whole state": dict(state_weight=2, Z0=None),
    "discrete": DISCRETE,
    "discrete filter": DISCRETE | FILTER,
    "sampled": dict(sample_time=0.005),
    "sampled filter": FILTER | dict(sample_time=0.005),
    "varying": TERMS,
    "varying filter": TERMS | FILTER | dict(Z0=None),
    "time steps": dict(N=None, D=None, options={"dre_type": "splitting", "dre_dt": 0.01}),
    "interpolated": None,
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind(kind, tmp_path, monkeypatch):
    assert _evaluation.COMPILED
    if KINDS[kind] is None:
        path = Path(__file__).parents[1] / "io/version1/bdf_adi_result.h5"
    else:
        pdre.solve(**PLANT | KINDS[kind], output=(path := tmp_path / "result.h5")).close()
    with h5py.File(path) as file:
        assert ("reduced" in file) == (kind != "interpolated")
        times = file["t"][-1] * np.array([0.005, 0.315, 0.32, 0.405, 0.995])
    words = ["-result", path, "-dre_times", ",".join(f"{t:.12g}" for t in times)]
    with pdre.run(words, tmp_path / "stored.h5") as stored:
        for compiled in True, False:
            monkeypatch.setattr(_evaluation, "COMPILED", compiled)
            with pdre.open(path) as result, warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*interpolated")
                for t in stored.t[1:-1]:
                    assert t not in result.t
                    tau = t if result.form == "filter" else result.final_time - t
                    assert relative_error(result.gain(tau), stored.gain(tau)) < 3e-8
                    if result.holds_x:
                        assert relative_error(result.Y(t), stored.Y(t)) < 3e-8
