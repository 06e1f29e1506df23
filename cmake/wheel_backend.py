"""A build backend (PEP 517) that packs what CMake installs.

It needs only the standard library, so pip's build isolation works without a network. The wheel
holds the package, the module, the library and the command. It links the PETSc, MPI and HDF5 of the
machine that built it. $CMAKE_ARGS holds further settings for CMake.
"""

import base64
import hashlib
import os
import shlex
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
import zipfile
from pathlib import Path

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "src/python/pyproject.toml").read_text("utf-8"))["project"]
STEM = f"{PROJECT['name']}-{PROJECT['version']}"
INFO = f"{STEM}.dist-info"
SOURCES = ("CHANGELOG.md", "CMakeLists.txt", "README.md", "pyproject.toml", "cmake", "docs",
           "examples", "include", "src")


def build_wheel(
    wheel_directory: str, config_settings: object = None, metadata_directory: object = None
) -> str:
    name = f"{STEM}-{_tag()}.whl"
    with tempfile.TemporaryDirectory(prefix="pdre-wheel-") as folder:
        stage = Path(folder, "stage")
        _install(Path(folder, "build"), stage)
        # A wheel has no links, so the library takes the name by which it is loaded.
        for link in [path for path in stage.rglob("*") if path.is_symlink()]:
            link.resolve().replace(link)
        prepare_metadata_for_build_wheel(str(stage))
        _pack(stage, Path(wheel_directory, name))
    return name


def prepare_metadata_for_build_wheel(
    metadata_directory: str, config_settings: object = None
) -> str:
    scripts = {**PROJECT["scripts"], "pdre": "pdre._command:main"}
    files = {
        "METADATA": _metadata(),
        "WHEEL": f"Wheel-Version: 1.0\nGenerator: pdre\nRoot-Is-Purelib: false\nTag: {_tag()}\n",
        "entry_points.txt": "[console_scripts]\n"
        + "".join(f"{name} = {function}\n" for name, function in scripts.items()),
    }
    Path(metadata_directory, INFO).mkdir()
    for name, text in files.items():
        Path(metadata_directory, INFO, name).write_text(text, "utf-8")
    return INFO


def build_sdist(sdist_directory: str, config_settings: object = None) -> str:
    def source_only(entry: tarfile.TarInfo) -> tarfile.TarInfo | None:
        made = entry.name.endswith(("/build", "/__pycache__", ".egg-info", "_cache"))
        return None if made else entry

    name = f"{STEM}.tar.gz"
    with tarfile.open(Path(sdist_directory, name), "w:gz") as archive:
        for source in SOURCES:
            archive.add(ROOT / source, f"{STEM}/{source}", filter=source_only)
        with tempfile.TemporaryDirectory() as folder:
            info = prepare_metadata_for_build_wheel(folder)
            archive.add(Path(folder, info, "METADATA"), f"{STEM}/PKG-INFO")
    return name


def _install(build: Path, stage: Path) -> None:
    # pip's isolation hides the petsc4py that the module must be built for.
    paths = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    shown = [path for path in paths if "pip-build-env-" not in path]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(shown)}
    if shown != paths:
        environment.pop("PYTHONNOUSERSITE", None)
    settings = {
        "PDRE_PYTHON": sys.executable,
        "PDRE_BUILD_EXAMPLES": "OFF",
        "PDRE_INSTALL_PYTHONDIR": ".",
        "CMAKE_INSTALL_PREFIX": stage,
        "CMAKE_INSTALL_BINDIR": "pdre/bin",
        "CMAKE_INSTALL_LIBDIR": "pdre/lib",
    }
    configure = [f"-D{name}={value}" for name, value in settings.items()]
    configure += shlex.split(os.environ.get("CMAKE_ARGS", ""))
    jobs = os.environ.get("CMAKE_BUILD_PARALLEL_LEVEL") or str(len(os.sched_getaffinity(0)))
    for words in (
        ["-S", str(ROOT), "-B", str(build), *configure],
        ["--build", str(build), "--parallel", jobs],
        ["--install", str(build), "--component", "runtime", "--strip"],
    ):
        subprocess.run(["cmake", *words], env=environment, check=True)


def _pack(stage: Path, wheel: Path) -> None:
    record = ""
    with zipfile.ZipFile(wheel, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for path in sorted(filter(Path.is_file, stage.rglob("*"))):
            name, content = path.relative_to(stage).as_posix(), path.read_bytes()
            digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=")
            record += f"{name},sha256={digest.decode()},{len(content)}\n"
            archive.write(path, name)
        archive.writestr(f"{INFO}/RECORD", f"{record}{INFO}/RECORD,,\n")


def _metadata() -> str:
    fields = [
        ("Metadata-Version", "2.2"),
        ("Name", PROJECT["name"]),
        ("Version", PROJECT["version"]),
        ("Summary", PROJECT["description"]),
        ("Requires-Python", PROJECT["requires-python"]),
        *(("Requires-Dist", requirement) for requirement in PROJECT["dependencies"]),
    ]
    return "".join(f"{name}: {value}\n" for name, value in fields)


def _tag() -> str:
    python = f"cp{sys.version_info.major}{sys.version_info.minor}"
    platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
    return f"{python}-{python}{sys.abiflags}-{platform}"
