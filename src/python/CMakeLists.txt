# The whole package in build/python: links to the sources and to the command, and the modules.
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
  file(GLOB module_sources CONFIGURE_DEPENDS module/*.cpp)
  Python_add_library(pdre_module MODULE WITH_SOABI ${module_sources})
  target_include_directories(pdre_module SYSTEM PRIVATE ${PDRE_PETSC4PY_INCLUDE_DIR})
  target_link_libraries(pdre_module PRIVATE pdre pdre_internals)
  set_target_properties(pdre_module PROPERTIES OUTPUT_NAME _core)

  # The library's own objects for the small equation, without all that the library links.
  Python_add_library(pdre_reduced_module MODULE WITH_SOABI reduced.cpp)
  target_include_directories(pdre_reduced_module PRIVATE .. ${PROJECT_SOURCE_DIR}/include)
  target_sources(pdre_reduced_module PRIVATE
    "$<FILTER:$<TARGET_OBJECTS:pdre>,INCLUDE,/pdre[.]dir/([.]/)?(dense|reduced)/>")
  target_compile_features(pdre_reduced_module PRIVATE cxx_std_20)
  target_link_libraries(pdre_reduced_module PRIVATE
    ${LAPACKE_LIBRARY} ${CBLAS_LIBRARY} LAPACK::LAPACK ${CMAKE_DL_LIBS})
  set_target_properties(pdre_reduced_module PROPERTIES OUTPUT_NAME _reduced)
  add_dependencies(pdre_reduced_module pdre)

  foreach(module pdre_module pdre_reduced_module)
    set_target_properties(${module} PROPERTIES
      LIBRARY_OUTPUT_DIRECTORY ${package} CXX_VISIBILITY_PRESET hidden)
    target_include_directories(${module} SYSTEM PRIVATE ${PYBIND11_INCLUDE_DIR})
    # No time is spent in the bindings, and optimising them takes long.
    target_compile_options(${module} PRIVATE -O1)
    add_dependencies(pdre_product ${module})
  endforeach()
else()
  file(GLOB old_module ${package}/*.so)
  foreach(file IN LISTS old_module)
    file(REMOVE ${file})
  endforeach()
endif()
