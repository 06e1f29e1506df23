include(GNUInstallDirs)
include(CMakePackageConfigHelpers)

# The command finds the library beside it, so an installation can be moved.
file(RELATIVE_PATH bin_to_lib ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR})
set_property(TARGET pdre_command APPEND PROPERTY INSTALL_RPATH "$ORIGIN/${bin_to_lib}")
set_target_properties(pdre pdre_command PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)

# The component `runtime` is what a wheel holds.
install(TARGETS pdre pdre_command EXPORT pdreTargets
  RUNTIME COMPONENT runtime
  LIBRARY COMPONENT runtime NAMELINK_COMPONENT Unspecified
  INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(DIRECTORY ${PROJECT_SOURCE_DIR}/include/pdre TYPE INCLUDE)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs DESTINATION ${CMAKE_INSTALL_DATAROOTDIR}/doc/pdre)
install(FILES ${PROJECT_SOURCE_DIR}/README.md ${PROJECT_SOURCE_DIR}/CHANGELOG.md
  DESTINATION ${CMAKE_INSTALL_DATAROOTDIR}/doc/pdre OPTIONAL)

set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/pdre)
string(REGEX MATCH "^[0-9]+[.][0-9]+" petsc_release ${PDRE_PETSC_VERSION})
configure_file(${CMAKE_CURRENT_LIST_DIR}/pdreConfig.cmake.in package/pdreConfig.cmake @ONLY)
write_basic_package_version_file(package/pdreConfigVersion.cmake COMPATIBILITY SameMajorVersion)
install(EXPORT pdreTargets NAMESPACE pdre:: DESTINATION ${package_folder})
install(FILES
  ${PROJECT_BINARY_DIR}/package/pdreConfig.cmake
  ${PROJECT_BINARY_DIR}/package/pdreConfigVersion.cmake
  ${CMAKE_CURRENT_LIST_DIR}/pdreFindModule.cmake
  DESTINATION ${package_folder})

# The flags of PETSc, SLEPc and MPI are written out: "Requires" could pick another build of them.
function(pdre_write_pkg_config_file)
  list(TRANSFORM MPI_CXX_INCLUDE_DIRS PREPEND -I)
  list(TRANSFORM MPI_CXX_COMPILE_DEFINITIONS PREPEND -D)
  list(TRANSFORM PDRE_SLEPC_INCLUDE_DIRS PREPEND -I)
  list(TRANSFORM PDRE_SLEPC_LIBRARY_DIRS PREPEND -Wl,-rpath,)
  string(JOIN " " pc_cflags
    ${PDRE_SLEPC_INCLUDE_DIRS} ${MPI_CXX_INCLUDE_DIRS} ${MPI_CXX_COMPILE_DEFINITIONS})
  string(JOIN " " pc_libs ${PDRE_SLEPC_LIBRARY_DIRS} ${PDRE_SLEPC_LDFLAGS} ${MPI_CXX_LIBRARIES})
  file(RELATIVE_PATH pc_to_prefix ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig ${CMAKE_INSTALL_PREFIX})
  string(REGEX REPLACE "/$" "" pc_to_prefix ${pc_to_prefix})
  file(RELATIVE_PATH prefix_to_includedir ${CMAKE_INSTALL_PREFIX} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
  file(RELATIVE_PATH prefix_to_libdir ${CMAKE_INSTALL_PREFIX} ${CMAKE_INSTALL_FULL_LIBDIR})
  configure_file(${CMAKE_CURRENT_FUNCTION_LIST_DIR}/pdre.pc.in package/pdre.pc @ONLY)
endfunction()
pdre_write_pkg_config_file()
install(FILES ${PROJECT_BINARY_DIR}/package/pdre.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

if(PDRE_HAVE_PYTHON)
  include(${CMAKE_CURRENT_LIST_DIR}/InstallPython.cmake)
endif()

if(PROJECT_IS_TOP_LEVEL)
  set(CPACK_GENERATOR DEB)
  set(CPACK_PACKAGE_CONTACT "The pdre project")
  set(CPACK_STRIP_FILES ON)
  set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
  set(CPACK_DEBIAN_PACKAGE_SECTION math)
  set(CPACK_DEBIAN_PACKAGE_DESCRIPTION "The command pdre, the C++ library and its headers.")
  set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
  set(CPACK_DEBIAN_PACKAGE_DEPENDS openmpi-bin)
  if(PDRE_HAVE_PYTHON)
    string(APPEND CPACK_DEBIAN_PACKAGE_DESCRIPTION " The Python package and the scaling study.")
    string(APPEND CPACK_DEBIAN_PACKAGE_DEPENDS ", python3-h5py, python3-matplotlib, python3-scipy")
    # Without them the package runs the command.
    set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "python3-petsc4py, python3-petsc4py-real")
  endif()
  # Only programs that use the library need these.
  set(CPACK_DEBIAN_PACKAGE_SUGGESTS "libpetsc-real-dev, libslepc-real-dev, pkg-config")
  include(CPack)
endif()
