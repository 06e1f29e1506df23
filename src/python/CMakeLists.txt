# The whole package in build/python: links to the sources and to the command, and the module.
set(package ${PROJECT_BINARY_DIR}/python/pdre)
file(GLOB sources CONFIGURE_DEPENDS pdre/*.py pdre/*.pyi pdre/py.typed)
file(GLOB old_links ${package}/*.py ${package}/*.pyi)
file(REMOVE ${package}/bin/pdre ${old_links})
file(MAKE_DIRECTORY ${package}/bin)
foreach(source IN LISTS sources)
  cmake_path(GET source FILENAME name)
  file(CREATE_LINK ${source} ${package}/${name} SYMBOLIC)
endforeach()
file(CREATE_LINK ../../../bin/pdre ${package}/bin/pdre SYMBOLIC)

if(PDRE_PETSC4PY_INCLUDE_DIR)
  Python_add_library(pdre_module MODULE WITH_SOABI core.cpp)
  set_target_properties(pdre_module PROPERTIES
    OUTPUT_NAME _core LIBRARY_OUTPUT_DIRECTORY ${package} CXX_VISIBILITY_PRESET hidden)
  target_include_directories(pdre_module SYSTEM PRIVATE
    ${PYBIND11_INCLUDE_DIR} ${PDRE_PETSC4PY_INCLUDE_DIR})
  # No time is spent in it, and optimising it takes long.
  target_compile_options(pdre_module PRIVATE -O1)
  target_link_libraries(pdre_module PRIVATE pdre)
  add_dependencies(pdre_product pdre_module)
else()
  file(GLOB old_module ${package}/_core.*.so)
  foreach(file IN LISTS old_module)
    file(REMOVE ${file})
  endforeach()
endif()
