"""pip installs the package, with its command, its type marker and its version."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from programs import CACHE

import pdre

SOURCE = Path(__file__).resolve().parents[2] / "src" / "python"


def test_pip_installs_it(tmp_path: Path) -> None:
    source, target = shutil.copytree(SOURCE, tmp_path / "source"), tmp_path / "target"
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir"]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *offline, "--target", target, source], check=True
    )
    assert (target / "pdre" / "py.typed").exists()
    assert (target / f"pdre-{pdre.__version__}.dist-info").exists()
    assert pdre.__version__ == CACHE["CMAKE_PROJECT_VERSION"]
    run = subprocess.run(
        [target / "bin" / "pdre-plot", "absent.h5"],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(target)},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 2 and run.stderr.startswith("pdre-plot: ")
