from pathlib import Path

from spack.package import depends_on, extends, variant, version
from spack_repo.builtin.build_systems.cmake import CMakePackage


class Pdre(CMakePackage):
    """Distributed solver for large differential Riccati equations."""

    # The checkout that holds this recipe.
    git = Path(__file__).resolve().parents[5].as_uri()

    version("main", branch="main")

    variant("python", default=True, description="The Python package, with its compiled module")
    variant("suite-sparse", default=True, description="Link UMFPACK and CHOLMOD, which are GPL")

    depends_on("c", type="build")
    depends_on("cxx", type="build")
    depends_on("cmake@3.22:", type="build")
    depends_on("pkgconfig", type="build")
    depends_on("mpi")
    depends_on("petsc@3.18: +mpi +double ~complex +mumps +hypre")
    depends_on("slepc@3.18:")
    depends_on("hdf5@1.10:")
    depends_on("openblas")  # It has CBLAS and LAPACKE, which not every `lapack` does.
    depends_on("matio +zlib")
    depends_on("zlib-api")
    depends_on("libzip")
    depends_on("icu4c")
    depends_on("suite-sparse", when="+suite-sparse")

    extends("python", when="+python")
    depends_on("python@3.10:", type=("build", "link", "run"), when="+python")
    depends_on("py-pybind11@2.10:", type="build", when="+python")
    depends_on("py-petsc4py", type=("build", "run"), when="+python")
    for needed in ("py-h5py@3.5:", "py-matplotlib@3.5:", "py-numpy@1.22:", "py-scipy@1.8:"):
        depends_on(needed, type="run", when="+python")

    def cmake_args(self) -> "list[str]":
        arguments = [
            self.define("PETSC_DIR", self.spec["petsc"].prefix),
            self.define("PETSC_ARCH", ""),
            self.define("SLEPC_DIR", self.spec["slepc"].prefix),
            self.define("MPI_CXX_COMPILER", self.spec["mpi"].mpicxx),
            self.define("BLA_VENDOR", "OpenBLAS"),
            self.define("PDRE_BUILD_EXAMPLES", False),
            self.define_from_variant("PDRE_WITH_PYTHON", "python"),
            self.define_from_variant("PDRE_WITH_SUITESPARSE", "suite-sparse"),
        ]
        if self.spec.satisfies("+python"):
            arguments.append(self.define("PDRE_PYTHON", self.spec["python"].command.path))
            # The folder that Spack exports. Debian's Python would choose dist-packages.
            folder = self.spec["python-venv"].package.platlib
            arguments.append(self.define("PDRE_INSTALL_PYTHONDIR", folder))
        return arguments
