# The Python package with a link to its command, pdre-plot, and the scripts that use the package.

pdre_ask_python(debian_layout "import sysconfig; print('deb_system' in sysconfig.get_scheme_names())")
if(debian_layout)
  set(default_folder lib/python3/dist-packages)
else()
  set(default_folder lib/python${Python_VERSION_MAJOR}.${Python_VERSION_MINOR}/site-packages)
endif()
set(PDRE_INSTALL_PYTHONDIR ${default_folder} CACHE STRING "Where the Python package is installed")
set(package ${PDRE_INSTALL_PYTHONDIR}/pdre)
cmake_path(ABSOLUTE_PATH package BASE_DIRECTORY ${CMAKE_INSTALL_PREFIX} NORMALIZE
  OUTPUT_VARIABLE full_package)

install(DIRECTORY ${PROJECT_SOURCE_DIR}/src/python/pdre/ DESTINATION ${package} COMPONENT runtime
  PATTERN __pycache__ EXCLUDE)
# In a wheel the command itself is in that place.
if(NOT CMAKE_INSTALL_FULL_BINDIR STREQUAL "${full_package}/bin")
  file(RELATIVE_PATH to_command ${full_package}/bin ${CMAKE_INSTALL_FULL_BINDIR}/pdre)
  file(CREATE_LINK ${to_command} ${PROJECT_BINARY_DIR}/package/pdre SYMBOLIC)
  install(FILES ${PROJECT_BINARY_DIR}/package/pdre DESTINATION ${package}/bin COMPONENT runtime)
endif()
if(TARGET pdre_module)
  file(RELATIVE_PATH to_lib ${full_package} ${CMAKE_INSTALL_FULL_LIBDIR})
  set_property(TARGET pdre_module APPEND PROPERTY INSTALL_RPATH "$ORIGIN/${to_lib}")
  set_target_properties(pdre_module pdre_reduced_module PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)
  install(TARGETS pdre_module pdre_reduced_module DESTINATION ${package} COMPONENT runtime)
endif()

file(RELATIVE_PATH bin_to_package ${CMAKE_INSTALL_FULL_BINDIR} ${full_package})
configure_file(${CMAKE_CURRENT_LIST_DIR}/pdre-plot.in package/pdre-plot @ONLY)
install(PROGRAMS ${PROJECT_BINARY_DIR}/package/pdre-plot TYPE BIN)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/examples/scaling
  DESTINATION ${CMAKE_INSTALL_DATADIR}/pdre/examples USE_SOURCE_PERMISSIONS
  PATTERN __pycache__ EXCLUDE)
