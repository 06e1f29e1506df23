find_package(GTest REQUIRED)

# The tests spend their time in the library; optimising them would only slow the build.
add_compile_options(-O0)

file(GLOB support_sources CONFIGURE_DEPENDS support/*.cpp)
add_library(test_support STATIC ${support_sources})
target_include_directories(test_support PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
target_compile_definitions(test_support PUBLIC PDRE_TESTS_DIR="${CMAKE_CURRENT_SOURCE_DIR}")
target_link_libraries(test_support PUBLIC pdre pdre_internals GTest::gtest)

file(STRINGS support/environment.txt test_environment REGEX "^[A-Z]")
if(PDRE_SANITIZE)
  # MPI and PETSc keep memory until the end, which would count as leaks.
  list(APPEND test_environment ASAN_OPTIONS=detect_leaks=0 UBSAN_OPTIONS=print_stacktrace=1
    PDRE_SANITIZED=1)
endif()

# Two runs of Open MPI that begin at once may both try to make its folder, and one then fails.
file(MAKE_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR}/mpi)
set(mpi_folder OMPI_MCA_orte_tmpdir_base=${CMAKE_CURRENT_BINARY_DIR}/mpi)

# One program for each folder of src/, run on each of the given rank counts.
function(pdre_test_folder folder)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${folder}/*_test.cpp)
  if(NOT sources)
    return()
  endif()
  add_executable(test_${folder} ${sources})
  target_link_libraries(test_${folder} PRIVATE test_support)
  foreach(ranks IN LISTS ARGN)
    add_test(NAME ${folder}_on_${ranks} COMMAND
      ${MPIEXEC_EXECUTABLE} ${MPIEXEC_NUMPROC_FLAG} ${ranks} $<TARGET_FILE:test_${folder}>)
    set_tests_properties(${folder}_on_${ranks} PROPERTIES
      ENVIRONMENT "${test_environment};${mpi_folder}/${folder}_on_${ranks}"
      PROCESSORS ${ranks} TIMEOUT 900)
  endforeach()
endfunction()

foreach(folder dense reduced direct)
  pdre_test_folder(${folder} 1)
endforeach()
foreach(folder core linalg problem krylov solvers operators lqr models io driver estimation lqg design)
  pdre_test_folder(${folder} 1 2 3)
endforeach()

# The pytests compile these themselves. This target only gives clang-tidy their compile commands.
add_library(compiled_by_pytest OBJECT EXCLUDE_FROM_ALL project/release_0_1.cpp
  sweep/double_double.cpp)
target_link_libraries(compiled_by_pytest PRIVATE pdre)
target_compile_options(compiled_by_pytest PRIVATE -fopenmp-simd)

# Each pytest file is one test, so that they run side by side.
if(NOT PDRE_HAVE_PYTHON)
  message(FATAL_ERROR "The tests need PDRE_WITH_PYTHON, and a PDRE_PYTHON with pytest, SciPy and h5py.")
endif()
file(GLOB_RECURSE python_tests CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} test_*.py)
list(APPEND test_environment PDRE_COMMAND=$<TARGET_FILE:pdre_command>
  PDRE_MPIEXEC=${MPIEXEC_EXECUTABLE} PYTHONDONTWRITEBYTECODE=1)
foreach(file IN LISTS python_tests)
  string(REGEX REPLACE "/test_(.*)[.]py$" "_\\1" name ${file})
  add_test(NAME ${name} WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR}
    COMMAND ${PDRE_PYTHON} -m pytest -q -p no:cacheprovider ${file})
  set_tests_properties(${name} PROPERTIES ENVIRONMENT "${test_environment}" TIMEOUT 1800)
endforeach()
