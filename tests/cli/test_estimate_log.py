"""The command's table of samples."""

import h5py
import numpy as np
import pytest

PLANT = dict(A=-np.diag([1.0, 2, 3]), B=np.ones((3, 1)), C=np.eye(3)[:2] + 0.5)
ROWS = ["10.0,1.5,,1", "10.1,nan,2.5,2", "10.2,,,3", "10.5,3.5,4.5,4"]
Y = np.array([[1.5, np.nan], [np.nan, 2.5], *[[np.nan] * 2] * 3, [3.5, 4.5]])
U = np.c_[[1, 2, 3, 3, 3, 4]]


def arguments(pdre, lines):
    (pdre.folder / "log.csv").write_text("\n".join(lines) + "\n")
    return [*pdre.save(**PLANT), "-estimate_log", "log.csv"]


@pytest.mark.parametrize("lines", [
    ["t,a,b,heater", "-,-,-,-", *ROWS],
    [",u,time (s),y1,y2", "0,1,10.0,1.5,", "1,2,10.1,NA,2.5", "2,3,10.2,,", "3,4,10.5,3.5,4.5"],
    ["Test run", "t;a;b;heater;", *(row.replace(",", ";").replace(".", ",") + ";" for row in ROWS)],
])
def test_empty_cells_and_skipped_rows_are_missing_values(pdre, lines):
    pdre(*arguments(pdre, lines), "-output", "estimate.h5")
    with h5py.File(pdre.folder / "estimate.h5") as file:
        np.testing.assert_allclose(file["t"], 10 + 0.1 * np.arange(6))
        np.testing.assert_array_equal(file["y"], Y)
        np.testing.assert_array_equal(file["u"], U)


def test_smoothed_fields_at_chosen_times(pdre):
    # Without process noise the state is a multiple of one decaying vector, fitted by least squares.
    rows = [row.rpartition(",")[0] for row in ROWS]
    pdre(*arguments(pdre, rows), *pdre.save("start.mat", Z0=np.ones((3, 1))), "-Q", 0,
         "-estimate_smooth", "-dre_times", "10.1,10.3", "-output", "estimate.h5", ranks=2)
    states = np.exp(np.outer(0.1 * np.arange(6), np.diag(PLANT["A"])))
    seen, y = (states @ PLANT["C"].T)[~np.isnan(Y)], Y[~np.isnan(Y)]
    with h5py.File(pdre.folder / "estimate.h5") as file:
        np.testing.assert_allclose(file["fields/t"], [10.1, 10.3])
        shapes, information = states[[1, 3]].T, 1 + seen @ seen
        np.testing.assert_allclose(file["fields/std"], shapes / np.sqrt(information))
        np.testing.assert_allclose(file["fields/mean"], shapes * (seen @ y) / information)


@pytest.mark.parametrize("last, message", [
    ("10.4,1,1,1", "row 5 (time 10.4): the time runs backwards from 10.5"),
    ("10.6,1,1", "line 5: this row has 3 numbers, but the first has 4"),
    ("10.6,1,1,1,1", "line 5: this row has 5 numbers"),
    ("10.64,1,1,1", "row 5 (time 10.64) is no whole number of sample times"),
    ("10.6,1,1,", "row 5 (time 10.6) lacks an input"),
    (["0.0,1,1,", "0.1,2,2,"], "row 1 (time 0) lacks an input"),
    (["0.0,1.0", "0.1,2.0"], "row 1 has 2 columns, but must have 4"),
])
def test_refusals_name_the_row(pdre, last, message):
    lines = [*ROWS, last] if isinstance(last, str) else last
    assert message in pdre.refuses(*arguments(pdre, lines), "-dre_sample_time", 0.1)
