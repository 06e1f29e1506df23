find_package(GTest REQUIRED)

# The tests spend their time in the library; optimising them would only slow the build.
add_compile_options(-O0)

file(GLOB support_sources CONFIGURE_DEPENDS support/*.cpp)
add_library(test_support STATIC ${support_sources})
target_include_directories(test_support PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
target_compile_definitions(test_support PUBLIC PDRE_TESTS_DIR="${CMAKE_CURRENT_SOURCE_DIR}")
target_link_libraries(test_support PUBLIC pdre pdre_internals GTest::gtest)

file(STRINGS support/environment.txt test_environment REGEX "^[A-Z]")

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
