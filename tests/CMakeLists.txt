find_package(GTest REQUIRED)

# The tests spend their time in the library; optimising them would only slow the build.
add_compile_options(-O0)

file(GLOB support_sources CONFIGURE_DEPENDS support/*.cpp)
add_library(test_support STATIC ${support_sources})
target_include_directories(test_support PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
target_compile_definitions(test_support PUBLIC PDRE_TESTS_DIR="${CMAKE_CURRENT_SOURCE_DIR}")
target_link_libraries(test_support PUBLIC pdre pdre_internals GTest::gtest)

# Quick start-up on one machine. A cluster needs its fabric, so the product sets none of this.
set(test_environment
  OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_pml=ob1
  OMPI_MCA_ess_singleton_isolated=1 OMPI_MCA_rmaps_base_oversubscribe=1
  PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe OMPI_MCA_mpi_yield_when_idle=1
  OMPI_MCA_hwloc_base_binding_policy=none OPENBLAS_NUM_THREADS=1)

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
      ENVIRONMENT "${test_environment}" PROCESSORS ${ranks} TIMEOUT 900)
  endforeach()
endfunction()

foreach(folder dense reduced)
  pdre_test_folder(${folder} 1)
endforeach()
foreach(folder core linalg problem krylov solvers lqr models io driver)
  pdre_test_folder(${folder} 1 2 3)
endforeach()
