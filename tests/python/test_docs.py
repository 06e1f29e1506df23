"""The commands and code that the documentation shows do run, and its links lead somewhere.

In a page that is run, the `sh`, `python` and `octave` blocks are executed in order, unless a
comment before one says that it is not. A `cpp` or `cmake` block is saved under the name in its
first line. A `text` block holds lines that the block before it must have printed.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from programs import BUILD, BUILT, CACHE, ROOT, needs_module

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(<!--[^\n]*not run[^\n]*-->\n)?```(\w*)\n(.*?)^```$", re.M | re.S)
INTERPRETERS = {
    "sh": ["bash", "-e", "-c"],
    "python": [sys.executable, "-c"],
    "octave": ["octave-cli", "--norc", "--quiet", "--eval"],
}


@pytest.fixture(scope="module")
def environment(tmp_path_factory: pytest.TempPathFactory) -> dict[str, str]:
    """What the tutorial's set-up leaves behind."""
    prefix = tmp_path_factory.mktemp("prefix")
    subprocess.run(["cmake", "--install", BUILD, "--prefix", prefix], check=True)
    for name, command in (
        ("mpirun", shutil.which(os.environ["PDRE_MPIEXEC"])),
        ("mpiexec", shutil.which(os.environ["PDRE_MPIEXEC"])),
    ):
        (prefix / "bin" / name).write_text(f'#!/bin/sh\nexec {command} "$@"\n')
        (prefix / "bin" / name).chmod(0o755)
    return os.environ | {
        "PATH": f"{prefix / 'bin'}:{os.environ['PATH']}",
        "CMAKE_PREFIX_PATH": str(prefix),
        "PYTHONPATH": str(prefix / CACHE["PDRE_INSTALL_PYTHONDIR"]),
        "PDRE_COMMAND": "",
    }


def run_page(page: str, folder: Path, environment: dict[str, str]) -> None:
    printed = None
    for not_run, language, code in BLOCK.findall((ROOT / page).read_text()):
        if not_run or language == "matlab":
            continue
        if language == "text":
            assert printed is not None and set(code.splitlines()) <= set(printed.splitlines())
        elif language in ("cpp", "cmake"):
            (folder / code.split()[1]).write_text(code)
        elif language == "octave" and not shutil.which("octave-cli"):
            pytest.skip("the Python blocks passed; the rest needs Octave")
        else:
            words = [*INTERPRETERS[language], code]
            run = subprocess.run(words, cwd=folder, env=environment, capture_output=True, text=True)
            assert run.returncode == 0, code + run.stdout + run.stderr
            printed = run.stdout


def test_readme(tmp_path: Path, environment: dict[str, str]) -> None:
    (tmp_path / "build").symlink_to(BUILD)
    run_page("README.md", tmp_path, environment | {"PYTHONPATH": str(BUILT)})
    assert (tmp_path / "result.png").exists()
    assert all(os.access(ROOT / name, os.X_OK) for name in ("examples/quickstart", "tests/run"))


@pytest.mark.skipif("PDRE_SANITIZED" in os.environ, reason="its program is not sanitized")
def test_tutorial(tmp_path: Path, environment: dict[str, str]) -> None:
    run_page("docs/tutorial.md", tmp_path, environment)
    assert (tmp_path / "rod.png").exists() and (tmp_path / "build" / "controller").exists()


def test_python_page(tmp_path: Path, environment: dict[str, str]) -> None:
    run_page("docs/python.md", tmp_path, environment)
    assert (tmp_path / "result.png").exists()


@needs_module
def test_estimation_page(tmp_path: Path, environment: dict[str, str]) -> None:
    run_page("docs/estimation.md", tmp_path, environment)
    assert (tmp_path / "estimate.png").exists()


def prose(page: Path) -> str:
    return BLOCK.sub("", page.read_text())


def links(page: Path) -> list[str]:
    without_code = re.sub(r"`[^`]*`|^    .*", "", prose(page), flags=re.M)
    return [link for link in re.findall(r"\]\(([^)\s]+)\)", without_code) if "://" not in link]


def anchors(page: Path) -> list[str]:
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page: Path) -> None:
    for link in links(page):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_readme_lists_every_page() -> None:
    assert {f"docs/{page.name}" for page in PAGES[1:]} <= set(links(PAGES[0]))


def test_named_sources_exist() -> None:
    pattern = r"`((?:src|include|tests|examples|cmake)/[\w./-]+)[` ]"
    named = {name for page in PAGES for name in re.findall(pattern, prose(page))}
    assert "src/reduced/dynamics.hpp" in named
    assert not [name for name in named if not (ROOT / name).exists()]
