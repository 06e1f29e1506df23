"""The installed package, the .deb and FetchContent, each used from outside the checkout."""
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("PDRE_COMMAND", ROOT / "build/bin/pdre")).resolve().parents[1]
CACHE = dict(re.findall(r"^(\w+):\w+=(.*)$", (BUILD / "CMakeCache.txt").read_text(), re.MULTILINE))
COMPILER = CACHE["CMAKE_CXX_COMPILER"]
SMALL_MODEL = ["-model", "convdiff2d", "-model_grid", "5"]

slow = pytest.mark.skipif("PDRE_TEST_PACKAGING" not in os.environ,
                          reason="needs tests/run --packaging")
unsanitized = pytest.mark.skipif("PDRE_SANITIZED" in os.environ,
                                 reason="plain programs cannot load a sanitized library")


def run(*words, succeeds=True, env=None, cwd=None):
    done = subprocess.run(list(map(str, words)), env={**os.environ, **(env or {})}, cwd=cwd,
                          text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    assert (done.returncode == 0) == succeeds, done.stdout
    return done.stdout


def build_and_run_project(folder, get_pdre, *settings):
    shutil.copy(ROOT / "examples/minimal.cpp", folder)
    (folder / "CMakeLists.txt").write_text(f"""
        cmake_minimum_required(VERSION 3.22)
        project(user LANGUAGES CXX)
        {get_pdre}
        add_executable(user minimal.cpp)
        target_link_libraries(user PRIVATE pdre::pdre)
        """)
    run("cmake", "-S", folder, "-B", folder / "build", f"-DCMAKE_CXX_COMPILER={COMPILER}",
        *settings)
    run("cmake", "--build", folder / "build", "--target", "user", "--parallel",
        os.environ.get("CMAKE_BUILD_PARALLEL_LEVEL", os.cpu_count()))
    assert run(folder / "build/user").startswith("CONVERGED")


def assert_solves_with_its_own_library(prefix):
    command = prefix / "bin/pdre"
    assert re.search(rf"libpdre\S* => {re.escape(str(prefix))}", run("ldd", command))
    assert "CONVERGED" in run(command, *SMALL_MODEL)


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    """An installation that has been moved since."""
    folder = tmp_path_factory.mktemp("installation")
    run("cmake", "--install", BUILD, "--prefix", folder / "first")
    return (folder / "first").rename(folder / "moved")


def test_installed_command_runs(prefix):
    assert_solves_with_its_own_library(prefix)


@unsanitized
def test_find_package(prefix, tmp_path):
    build_and_run_project(tmp_path, "find_package(pdre 0.1 REQUIRED)",
                          f"-DCMAKE_PREFIX_PATH={prefix}")


def compile_with_pkg_config(prefix, source, program):
    env = {"PKG_CONFIG_PATH": str(next(prefix.rglob("pdre.pc")).parent)}
    flags = run("pkg-config", "--cflags", "--libs", "pdre", env=env).split()
    run(COMPILER, "-std=c++20", source, *flags, "-o", program)


@unsanitized
def test_pkg_config(prefix, tmp_path):
    compile_with_pkg_config(prefix, ROOT / "examples/minimal.cpp", tmp_path / "user")
    assert run(tmp_path / "user").startswith("CONVERGED")


@unsanitized
def test_a_program_for_the_released_headers_still_works(prefix, pdre):
    pdre.path = pdre.folder / "user"
    compile_with_pkg_config(prefix, ROOT / "tests/project/release_0_1.cpp", pdre.path)
    for ranks in (1, 2):
        assert pdre(ranks=ranks).stdout == "all as released\n"


@slow
@unsanitized
@pytest.mark.skipif(CACHE["PETSC_DIR"] != "" or not shutil.which("dpkg-shlibdeps"),
                    reason="a .deb is made from Debian's own PETSc")
def test_debian_package(tmp_path):
    run("cpack", "--config", BUILD / "CPackConfig.cmake", "-B", tmp_path, cwd=tmp_path)
    package = next(tmp_path.glob("pdre_*.deb"))
    depends = run("dpkg-deb", "--field", package, "Depends")
    assert all(name in depends for name in ("libpetsc", "libslepc", "libhdf5", "openmpi-bin"))
    run("dpkg-deb", "--extract", package, tmp_path / "root")
    assert_solves_with_its_own_library(tmp_path / "root/usr")


@slow
def test_fetch_content(tmp_path):
    source = tmp_path / "pdre"
    for part in ("cmake", "include", "src"):
        shutil.copytree(ROOT / part, source / part)
    shutil.copy(ROOT / "CMakeLists.txt", source)
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@localhost"]
    run(*git, "init", "--initial-branch", "main")
    run(*git, "add", ".")
    run(*git, "commit", "--message", "The working tree")
    build_and_run_project(
        tmp_path, f"""
        include(FetchContent)
        FetchContent_Declare(pdre GIT_REPOSITORY {source.as_uri()} GIT_TAG main)
        FetchContent_MakeAvailable(pdre)""",
        "-DCMAKE_BUILD_TYPE=Debug", "-DCMAKE_CXX_FLAGS_DEBUG=-O0",
        *(f"-D{name}={CACHE[name]}" for name in ("PETSC_DIR", "PETSC_ARCH", "SLEPC_DIR")))


def configure_failure(folder, **env):
    output = run("cmake", "-S", ROOT, "-B", folder / "build", env=env, succeeds=False)
    return " ".join(output.split())


@pytest.mark.parametrize("settings, cause", [
    (["USE_COMPLEX", "USE_REAL_DOUBLE"], "has complex scalars"),
    (["USE_REAL_SINGLE"], "is not in double precision")])
def test_unusable_petsc_is_refused_when_configuring(tmp_path, settings, cause):
    """A stand-in for a PETSc built in place, found through PETSC_DIR and PETSC_ARCH."""
    arch = tmp_path / "petsc/arch-test"
    (arch / "include").mkdir(parents=True)
    (arch / "lib/pkgconfig").mkdir(parents=True)
    (arch / "include/petscconf.h").write_text("".join(f"#define PETSC_{s} 1\n" for s in settings))
    (arch / "lib/pkgconfig/PETSc.pc").write_text(
        f"prefix={arch}\nName: PETSc\nDescription:\nVersion: 3.20.0\nCflags: -I{arch}/include\n")
    assert cause in configure_failure(tmp_path, PETSC_DIR=str(arch.parent), PETSC_ARCH=arch.name)


def test_a_wrong_petsc_dir_is_not_passed_over(tmp_path):
    assert "no lib/pkgconfig/PETSc.pc" in configure_failure(tmp_path, PETSC_DIR=str(tmp_path))
