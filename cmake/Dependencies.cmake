find_package(PkgConfig REQUIRED)
include(${CMAKE_CURRENT_LIST_DIR}/Petsc.cmake)

# The MPI, HDF5 and LAPACK that were installed with PETSc are the ones that it uses.
list(APPEND CMAKE_PREFIX_PATH ${PDRE_PETSC_PREFIX})
set(MPI_CXX_SKIP_MPICXX ON)
set(HDF5_PREFER_PARALLEL ON)
find_package(MPI REQUIRED COMPONENTS CXX)
find_package(HDF5 REQUIRED COMPONENTS C)
find_package(LAPACK REQUIRED)
# OpenBLAS has the C interface inside it; the reference BLAS keeps it apart.
include(CheckFunctionExists)
set(CMAKE_REQUIRED_LIBRARIES ${LAPACK_LIBRARIES})
check_function_exists(cblas_dgemm PDRE_BLAS_HAS_CBLAS)
unset(CMAKE_REQUIRED_LIBRARIES)
if(NOT PDRE_BLAS_HAS_CBLAS)
  find_library(CBLAS_LIBRARY cblas REQUIRED)
endif()
find_package(ZLIB REQUIRED)
find_library(LAPACKE_LIBRARY lapacke REQUIRED)
find_path(LAPACKE_INCLUDE_DIR lapacke.h REQUIRED)
# As a plain library: matio's pkg-config file would bring in the serial HDF5 headers.
find_library(MATIO_LIBRARY matio REQUIRED)
find_path(MATIO_INCLUDE_DIR matio.h REQUIRED)
