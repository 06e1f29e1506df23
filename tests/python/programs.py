"""Python programs in processes of their own, with the built package or its sources alone."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ["PDRE_COMMAND"]).parents[1]
BUILT, SOURCES = BUILD / "python", ROOT / "src/python"
CACHE = dict(re.findall(r"^(\w+):\w+=(.*)$", (BUILD / "CMakeCache.txt").read_text(), re.MULTILINE))

# With Debian's PETSc, tests/run has installed what the module needs, and its absence is a failure.
needs_module = pytest.mark.skipif(
    not list(BUILT.glob("pdre/_core.*.so"))
    and (CACHE["PETSC_DIR"] != "" or "PDRE_SANITIZED" in os.environ),
    reason="this build has no compiled module",
)


def start(*arguments, package=BUILT, ranks=1, env=None, **popen):
    launcher = [os.environ["PDRE_MPIEXEC"], "-n", str(ranks)] if ranks > 1 else []
    return subprocess.Popen(
        [*launcher, sys.executable, *map(str, arguments)],
        env={**os.environ, "PYTHONPATH": f"{package}:{Path(__file__).parent}", **(env or {})},
        stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True,
        **popen)


def finish(process, succeeds=True):
    """What it printed."""
    try:
        printed = process.communicate(timeout=300)[0]
    finally:
        process.terminate()
    assert (process.returncode == 0) == succeeds, printed
    return printed


def run(*arguments, succeeds=True, **settings):
    return finish(start(*arguments, **settings), succeeds)
