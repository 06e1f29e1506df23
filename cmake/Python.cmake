# Finds the Python for the package, and what the compiled module needs: its headers, pybind11, and a
# petsc4py on the PETSc of this build.

# Debian's python3-* packages belong to /usr/bin/python3, whatever comes first in PATH.
find_program(PDRE_PYTHON python3 HINTS /usr/bin DOC "The Python for the package and the tests")
if(NOT PDRE_WITH_PYTHON OR NOT PDRE_PYTHON)
  return()
endif()
set(Python_EXECUTABLE ${PDRE_PYTHON})
find_package(Python 3.10 COMPONENTS Interpreter OPTIONAL_COMPONENTS Development.Module)

# The lines that the code prints, as a list. Empty if it fails.
function(pdre_ask_python result code)
  execute_process(COMMAND ${PDRE_PYTHON} -c "${code}" OUTPUT_VARIABLE lines RESULT_VARIABLE status
    ERROR_QUIET OUTPUT_STRIP_TRAILING_WHITESPACE)
  string(REPLACE "\n" ";" lines "${lines}")
  if(NOT status EQUAL 0)
    set(lines "")
  endif()
  set(${result} "${lines}" PARENT_SCOPE)
endfunction()

function(pdre_find_module_needs)
  pdre_ask_python(own_pybind11 "import pybind11; print(pybind11.get_include())")
  find_path(PYBIND11_INCLUDE_DIR pybind11/pybind11.h HINTS ${own_pybind11})
  pdre_ask_python(petsc4py
    "import petsc4py as p; print(p.get_include(), p.get_config()['PETSC_DIR'], sep='\\n')")
  if(NOT Python_Development.Module_FOUND)
    set(lack "the headers of ${PDRE_PYTHON} were not found")
  elseif(NOT PYBIND11_INCLUDE_DIR)
    set(lack "pybind11 was not found")
  elseif(NOT petsc4py)
    set(lack "${PDRE_PYTHON} has no petsc4py")
  elseif(PDRE_SANITIZE)
    set(lack "Python cannot load a sanitized library")
  else()
    list(POP_FRONT petsc4py include own_petsc)
    file(REAL_PATH "${own_petsc}" own_petsc)
    file(REAL_PATH "${PDRE_PETSC_PREFIX}" chosen_petsc)
    cmake_path(IS_PREFIX own_petsc "${chosen_petsc}" same)
    if(same)
      message(STATUS "Found petsc4py: ${include}")
      set(PDRE_PETSC4PY_INCLUDE_DIR ${include} PARENT_SCOPE)
      return()
    endif()
    set(lack "the petsc4py of ${PDRE_PYTHON} is for the PETSc in ${own_petsc}")
  endif()
  message(STATUS "The Python package will run the command and not solve in process: ${lack}")
endfunction()

if(Python_Interpreter_FOUND)
  set(PDRE_HAVE_PYTHON ON)
  pdre_find_module_needs()
endif()
