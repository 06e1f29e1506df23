cmake_minimum_required(VERSION 3.22)
# C is enabled because FindHDF5 needs it.
project(pdre VERSION 0.1.0 LANGUAGES C CXX
  DESCRIPTION "Distributed solver for large differential Riccati equations")

option(PDRE_BUILD_TESTS "Build the tests" OFF)
option(PDRE_BUILD_EXAMPLES "Build the examples" ${PROJECT_IS_TOP_LEVEL})
option(PDRE_WITH_SUITESPARSE "Link UMFPACK and CHOLMOD, which are under the GPL, if found" ON)
option(PDRE_WITH_PYTHON "The Python package, with its module if pybind11 and petsc4py are found"
  ${PROJECT_IS_TOP_LEVEL})
option(PDRE_WERROR "Treat compiler warnings as errors" OFF)
option(PDRE_SANITIZE "Build with AddressSanitizer and UBSan" OFF)

if(PROJECT_IS_TOP_LEVEL)
  if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
  endif()
  set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
endif()
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
set(CMAKE_LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib)
add_compile_options(-Wall -Wextra $<$<BOOL:${PDRE_WERROR}>:-Werror>)
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU" AND CMAKE_CXX_COMPILER_VERSION VERSION_LESS 13)
  # GCC 12 wrongly sees overlapping copies in std::string when it optimises.
  add_compile_options(-Wno-restrict)
endif()
# A parent project that names no build type still wants a fast solver.
add_compile_options($<$<CONFIG:>:-O2>)
if(PDRE_SANITIZE)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=undefined
    -fno-omit-frame-pointer -g1)
  add_link_options(-fsanitize=address,undefined)
endif()

include(cmake/Dependencies.cmake)
include(cmake/Python.cmake)
add_subdirectory(src)
include(cmake/Install.cmake)
if(PDRE_BUILD_EXAMPLES)
  add_subdirectory(examples)
endif()
if(PDRE_BUILD_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
