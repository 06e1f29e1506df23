"""Files of each format version, which every later release has to open.

`python3 test_kept_files.py FOLDER` writes such files with the pdre on the PATH. It is for a new
format version: the files of a version that has been released are never made again.
"""
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
from scipy import io

KEPT = Path(__file__).resolve().parents[1] / "io" / "version1"
ROWS = np.arange(40.0)
# tests/io/kept_result_test.cpp has the same equation.
SYSTEM = {"A": 25 * np.eye(40, k=-1) - 40 * np.eye(40) + 15 * np.eye(40, k=1),
          "E": np.eye(40) + 0.1 * np.eye(40, k=1), "B": np.sin(ROWS + 1)[:, None],
          "C": np.cos(ROWS / 5)[None, :], "Z0": 1 / (ROWS + 1)[:, None], "R": np.array([[4.0]])}
OPTIONS = ("-dre_steps", "4", "-dre_checkpoint", "checkpoint.h5", "-dre_resume")
LOOSE = ("-dre_rtol", "1e-4")


def test_the_kept_checkpoint_is_resumed(pdre, reference):
    with h5py.File(KEPT / "result.h5") as file:
        saved_steps, wanted = file.attrs["iterations"], reference(file["t"][:], **SYSTEM)
    for tolerance, ranks in ((1e-4, 1), (1e-9, 2)):
        shutil.copyfile(KEPT / "checkpoint.h5", pdre.folder / "checkpoint.h5")
        result = pdre.solve(*pdre.save(**SYSTEM), *OPTIONS, "-dre_rtol", tolerance, ranks=ranks)
        assert f"after step {saved_steps}\n" in result.run.stdout
        assert " 1  columns" not in result.run.stdout
        assert result.error(wanted) < tolerance


def test_the_kept_result_is_as_the_documentation_says(reference):
    with h5py.File(KEPT / "result.h5") as file:
        assert (file.attrs["format_version"], file.attrs["reason"]) == (1, "CONVERGED_RTOL")
        V, Y, wanted = file["V"][:], file["Y"][-1], reference(file["t"][:], **SYSTEM)[-1]
        gain = file["gain/factor"][-1] @ file["gain/EtV"][:].T
    wanted_gain = SYSTEM["B"].T @ wanted @ SYSTEM["E"] / 4
    assert np.linalg.norm(V @ Y @ V.T - wanted) < 1e-4 * np.linalg.norm(wanted)
    assert np.linalg.norm(gain - wanted_gain) < 1e-4 * np.linalg.norm(wanted_gain)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        io.savemat(Path(scratch) / "model.mat", SYSTEM)
        matrices = [word for name in SYSTEM for word in (f"-{name}", f"model.mat:{name}")]
        subprocess.run(["pdre", *matrices, *OPTIONS, *LOOSE, "-output", "result.h5"], cwd=scratch,
                       check=True)
        for name in ("checkpoint.h5", "result.h5"):
            shutil.copyfile(Path(scratch) / name, Path(sys.argv[1]) / name)
