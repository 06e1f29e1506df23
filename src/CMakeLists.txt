file(GLOB_RECURSE library_sources CONFIGURE_DEPENDS *.cpp)
list(FILTER library_sources EXCLUDE REGEX "/src/(cli|python|python/module)/[^/]*$")
add_library(pdre SHARED ${library_sources})
add_library(pdre::pdre ALIAS pdre)
set_target_properties(pdre PROPERTIES
  VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})
target_compile_features(pdre PUBLIC cxx_std_20)
target_compile_definitions(pdre PRIVATE PDRE_VERSION="${PROJECT_VERSION}")
target_include_directories(pdre PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>)
target_link_libraries(pdre PUBLIC PkgConfig::PDRE_SLEPC PkgConfig::PDRE_PETSC MPI::MPI_CXX)

# What code that includes the headers under src/ needs beyond the public interface.
add_library(pdre_internals INTERFACE)
target_include_directories(pdre_internals INTERFACE ${CMAKE_CURRENT_SOURCE_DIR})
target_include_directories(pdre_internals SYSTEM INTERFACE
  ${LAPACKE_INCLUDE_DIR} ${MATIO_INCLUDE_DIR})
target_link_libraries(pdre_internals INTERFACE
  hdf5::hdf5 ${MATIO_LIBRARY} ${LAPACKE_LIBRARY} ${CBLAS_LIBRARY} LAPACK::LAPACK ZLIB::ZLIB
  ICU::uc PkgConfig::PDRE_LIBZIP ${CMAKE_DL_LIBS})
if(PDRE_HAVE_SUITESPARSE)
  set_source_files_properties(direct/substructures.cpp direct/suitesparse.cpp direct/sweep_pc.cpp
    PROPERTIES COMPILE_DEFINITIONS PDRE_HAVE_SUITESPARSE
    COMPILE_OPTIONS -isystem${SUITESPARSE_INCLUDE_DIR})
  target_link_libraries(pdre PRIVATE ${UMFPACK_LIBRARY} ${CHOLMOD_LIBRARY} ${CAMD_LIBRARY})
endif()
target_link_libraries(pdre PRIVATE $<BUILD_INTERFACE:pdre_internals>)

file(GLOB command_sources CONFIGURE_DEPENDS cli/*.cpp)
add_executable(pdre_command ${command_sources})
add_executable(pdre::command ALIAS pdre_command)
set_target_properties(pdre_command PROPERTIES OUTPUT_NAME pdre EXPORT_NAME command)
target_compile_definitions(pdre_command PRIVATE PDRE_VERSION="${PROJECT_VERSION}")
target_link_libraries(pdre_command PRIVATE pdre pdre_internals)

# All that is installed, without the examples and tests.
add_custom_target(pdre_product)
add_dependencies(pdre_product pdre_command)
if(PDRE_HAVE_PYTHON)
  add_subdirectory(python)
endif()
