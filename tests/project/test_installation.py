"""The installed package, the .deb, the wheel and FetchContent, from outside the checkout."""
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("PDRE_COMMAND", ROOT / "build/bin/pdre")).resolve().parents[1]
CACHE = dict(re.findall(r"^(\w+):\w+=(.*)$", (BUILD / "CMakeCache.txt").read_text(), re.MULTILINE))
COMPILER = CACHE["CMAKE_CXX_COMPILER"]
SMALL_MODEL = ["-model", "convdiff2d", "-model_grid", "5"]
SAME_PETSC = [f"-D{name}={CACHE[name]}" for name in ("PETSC_DIR", "PETSC_ARCH", "SLEPC_DIR")]
REUSE_OBJECTS = {"CMAKE_CXX_COMPILER_LAUNCHER": str(ROOT / "tests/project/reuse_objects"),
                 "PDRE_OBJECTS": str(BUILD)}
HAS_MODULE = bool(list(BUILD.glob("python/pdre/_core.*.so")))
# x' = −x + u with R = 4, whose cost over [0, 1] has a closed form.
PYTHON_USE = """
import sys, pdre
assert pdre.__file__.startswith(sys.argv[1])
for ranks in 1, 2:
    with pdre.solve(-1, 1, 1, 1, R=4, ranks=ranks, output="result.h5") as result:
        assert abs(result.cost([1]) - 0.419178374) < 1e-8
assert pdre._evaluation.COMPILED == ("pdre._core" in sys.modules)
print(*{line.split()[-1] for line in open("/proc/self/maps") if "libpdre" in line})
"""

slow = pytest.mark.skipif("PDRE_TEST_PACKAGING" not in os.environ,
                          reason="needs tests/run --packaging")
unsanitized = pytest.mark.skipif("PDRE_SANITIZED" in os.environ,
                                 reason="plain programs cannot load a sanitized library")


def run(*words, succeeds=True, env=None, cwd=None):
    done = subprocess.run(list(map(str, words)), env={**os.environ, **(env or {})}, cwd=cwd,
                          text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    assert (done.returncode == 0) == succeeds, done.stdout
    return done.stdout


def build_and_run_project(folder, get_pdre, *settings, env=None):
    shutil.copy(ROOT / "examples/minimal.cpp", folder)
    (folder / "CMakeLists.txt").write_text(f"""
        cmake_minimum_required(VERSION 3.22)
        project(user LANGUAGES CXX)
        {get_pdre}
        add_executable(user minimal.cpp)
        target_link_libraries(user PRIVATE pdre::pdre)
        """)
    run("cmake", "-S", folder, "-B", folder / "build", f"-DCMAKE_CXX_COMPILER={COMPILER}",
        *settings, env=env)
    run("cmake", "--build", folder / "build", "--target", "user", "--parallel",
        os.environ.get("CMAKE_BUILD_PARALLEL_LEVEL", len(os.sched_getaffinity(0))), env=env)
    assert run(folder / "build/user").startswith("CONVERGED")


def assert_solves_with_its_own_library(prefix):
    command = prefix / "bin/pdre"
    assert re.search(rf"libpdre\S* => {re.escape(str(prefix))}", run("ldd", command))
    assert "CONVERGED" in run(command, *SMALL_MODEL)


def assert_python_solves(python, prefix, folder, path=""):
    """In process with the prefix's library, and on two ranks with the command that it finds."""
    launcher = {"PDRE_LAUNCHER": "", "PDRE_COMMAND": "", "PYTHONPATH": str(path)}
    library = run(python, "-c", PYTHON_USE, prefix, env=launcher, cwd=folder)
    assert library.startswith(str(prefix)) == HAS_MODULE
    run(prefix / "bin/pdre-plot", "result.h5", "--dpi", 20, env={"PYTHONPATH": ""}, cwd=folder)


def assert_runs_its_study(job, packages, folder):
    """With stand-ins for Slurm. tests/cli/test_slurm.py runs the checkout's under a real one."""
    srun = f'ranks=${{1#*=}}; shift 3; exec {os.environ["PDRE_MPIEXEC"]} -n $ranks "$@"'
    for name, script in {"squeue": f"echo {job}", "srun": srun}.items():
        (folder / name).write_text(f"#!/bin/sh\n{script}\n")
        (folder / name).chmod(0o755)
    run("bash", shutil.copy(job, folder), cwd=folder, env={
        "PATH": f"{folder}:{os.environ['PATH']}", "PYTHONPATH": str(packages), "PDRE_COMMAND": "",
        "SLURM_JOB_ID": "7", "SLURM_JOB_NUM_NODES": "2", "SLURM_NTASKS_PER_NODE": "1",
        "PYTHON": sys.executable, "MODEL": "convdiff2d", "GRID": "6", "REPEATS": "1"})
    assert len((folder / "scaling-7-strong.csv").read_text().splitlines()) == 3


def repository(source, *parts):
    """The working tree, or these parts of it, as a git repository. Returns its URL."""
    source.mkdir()
    for part in ("CMakeLists.txt", "cmake", "include", "src", *parts):
        (shutil.copytree if (ROOT / part).is_dir() else shutil.copy)(ROOT / part, source / part)
    shutil.copy(ROOT / ".gitignore", source)
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@localhost"]
    run(*git, "init", "--initial-branch", "main")
    run(*git, "add", ".")
    run(*git, "commit", "--message", "The working tree")
    return source.as_uri()


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    """An installation that has been moved since."""
    folder = tmp_path_factory.mktemp("installation")
    run("cmake", "--install", BUILD, "--prefix", folder / "first")
    return (folder / "first").rename(folder / "moved")


def test_installed_command_runs(prefix):
    assert_solves_with_its_own_library(prefix)


@slow
def test_installed_python_package_runs(prefix, tmp_path):
    packages = prefix / CACHE["PDRE_INSTALL_PYTHONDIR"]
    assert_python_solves(sys.executable, prefix, tmp_path, packages)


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
    assert all(name in depends for name in ("libmatio", "libzip", "libicu"))
    assert all(f"python3-{name}" in depends for name in ("h5py", "matplotlib", "scipy"))
    run("dpkg-deb", "--extract", package, tmp_path / "root")
    usr = tmp_path / "root/usr"
    assert_solves_with_its_own_library(usr)
    packages = usr / "lib/python3/dist-packages"
    assert_python_solves(sys.executable, usr, tmp_path, packages)
    assert_runs_its_study(usr / "share/pdre/examples/scaling/study.slurm", packages, tmp_path)


@slow
@unsanitized
def test_pip_builds_a_git_url_offline_and_its_wheel_needs_nothing_else(tmp_path):
    url = repository(tmp_path / "pdre", "pyproject.toml")
    venv = tmp_path / "venv"
    run(sys.executable, "-m", "venv", "--system-site-packages", "--without-pip", venv)
    pip = [venv / "bin/python", "-m", "pip", "--no-cache-dir"]
    run(*pip, "wheel", "--no-index", "--no-deps", f"git+{url}", cwd=tmp_path, env={
        **REUSE_OBJECTS, "CXX": COMPILER, "CMAKE_ARGS": " ".join(SAME_PETSC)})
    shutil.rmtree(tmp_path / "pdre")
    run(*pip, "install", "--no-index", "--no-deps", next(tmp_path.glob("pdre-*.whl")))
    assert_python_solves(venv / "bin/python", venv, tmp_path)
    assert "CONVERGED" in run(venv / "bin/pdre", *SMALL_MODEL)
    package = next(venv.glob("lib/*/site-packages/pdre"))
    assert_solves_with_its_own_library(package)
    assert (package / "_core.pyi").exists() and (package / "py.typed").exists()


@slow
@unsanitized
def test_fetch_content(tmp_path):
    build_and_run_project(
        tmp_path, f"""
        include(FetchContent)
        FetchContent_Declare(pdre GIT_REPOSITORY {repository(tmp_path / "pdre")} GIT_TAG main)
        FetchContent_MakeAvailable(pdre)""",
        *SAME_PETSC, env=REUSE_OBJECTS)


@slow
@pytest.mark.skipif("LAPACKE_LIBRARY" not in CACHE, reason="this very build has shown it")
def test_lapacke_inside_the_blas_needs_no_library_of_its_own(tmp_path):
    """A linker script stands for an OpenBLAS that contains LAPACKE."""
    parts = CACHE["BLAS_openblas_LIBRARY"], CACHE["LAPACKE_LIBRARY"]
    (tmp_path / "libopenblas.so").write_text(f"INPUT({' '.join(parts)})")
    run("cmake", "-S", ROOT, "-B", tmp_path / "build", f"-DCMAKE_LIBRARY_PATH={tmp_path}",
        "-DBLA_VENDOR=OpenBLAS", *SAME_PETSC)
    assert "LAPACKE_LIBRARY" not in (tmp_path / "build/CMakeCache.txt").read_text()


@slow
@unsanitized
def test_the_spack_recipe_configures(tmp_path):
    """Stand-ins for Spack give the recipe the dependencies of this build."""
    class Spec(dict):
        def satisfies(self, variant):
            return variant[1:] in variants

    class CMakePackage:
        spec = Spec(petsc=SimpleNamespace(prefix=CACHE["PDRE_PETSC_PREFIX"]),
                    slepc=SimpleNamespace(prefix=CACHE["PDRE_SLEPC_PREFIX"]),
                    mpi=SimpleNamespace(mpicxx=CACHE["MPI_CXX_COMPILER"]),
                    python=SimpleNamespace(command=SimpleNamespace(path=sys.executable)))
        spec["python-venv"] = SimpleNamespace(package=SimpleNamespace(platlib="lib/exported"))

        def define(self, name, value):
            return f"-D{name}={value}"

        def define_from_variant(self, name, variant):
            return self.define(name, variants[variant])

    variants, directives = {}, mock.Mock()
    directives.variant = lambda name, default, description: variants.update({name: default})
    with mock.patch.dict(sys.modules, {
            "spack.package": directives,
            "spack_repo.builtin.build_systems.cmake": SimpleNamespace(CMakePackage=CMakePackage)}):
        recipe = runpy.run_path(ROOT / "cmake/spack_repo/pdre/packages/pdre/package.py")["Pdre"]()
    assert recipe.git == ROOT.as_uri()
    printed = run("cmake", "-S", ROOT, "-B", tmp_path, *recipe.cmake_args())
    assert "were not used" not in printed and ("Found petsc4py" in printed) == HAS_MODULE
    assert "/lib/exported/pdre" in (tmp_path / "cmake_install.cmake").read_text()


def test_the_wheel_is_built_on_the_cores_that_the_job_may_use(tmp_path, monkeypatch):
    monkeypatch.delenv("CMAKE_BUILD_PARALLEL_LEVEL", raising=False)
    backend = runpy.run_path(ROOT / "cmake/wheel_backend.py")
    with mock.patch("os.sched_getaffinity", return_value={3, 4, 5}), \
            mock.patch("os.cpu_count", return_value=128), mock.patch("subprocess.run") as cmake:
        backend["_install"](tmp_path, tmp_path)
    assert cmake.call_args_list[1].args[0][-2:] == ["--parallel", "3"]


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
