# Finds PETSc and SLEPc, and refuses a configuration of them that pdre cannot use.

include(${CMAKE_CURRENT_LIST_DIR}/pdreFindModule.cmake)

foreach(setting PETSC_DIR PETSC_ARCH SLEPC_DIR)
  if(NOT DEFINED ${setting})
    set(${setting} "$ENV{${setting}}" CACHE STRING "As for PETSc's and SLEPc's own makefiles")
  endif()
endforeach()

# What was found stays in the cache, so a new choice would be ignored in silence.
set(choice "${PETSC_DIR}|${PETSC_ARCH}|${SLEPC_DIR}")
if(PDRE_PETSC_FOUND AND DEFINED PDRE_CHOSEN_PETSC AND NOT PDRE_CHOSEN_PETSC STREQUAL choice)
  message(FATAL_ERROR "PETSC_DIR, PETSC_ARCH or SLEPC_DIR has changed. Use a new build folder.")
endif()
set(PDRE_CHOSEN_PETSC "${choice}" CACHE INTERNAL "")

# The folder under `root` with the pkg-config file of `name`, for a build in place or a prefix.
function(pdre_module_folder result name root)
  set(${result} "" PARENT_SCOPE)
  string(TOLOWER ${name} lower_name)
  foreach(folder "${root}/${PETSC_ARCH}/lib/pkgconfig" "${root}/lib/pkgconfig")
    if(root AND (EXISTS "${folder}/${name}.pc" OR EXISTS "${folder}/${lower_name}.pc"))
      set(${result} "${folder}" PARENT_SCOPE)
      return()
    endif()
  endforeach()
endfunction()

function(pdre_require_module key name)
  pdre_module_folder(folder ${name} "${${key}_DIR}")
  if(${key}_DIR AND NOT folder)
    message(FATAL_ERROR "${key}_DIR is '${${key}_DIR}' and PETSC_ARCH is '${PETSC_ARCH}', but "
      "there is no lib/pkgconfig/${name}.pc in that place.")
  endif()
  pdre_find_module(${key} ${name} ${folder} ${ARGN})
  if(NOT PDRE_${key}_FOUND)
    message(FATAL_ERROR "${name} was not found. Set ${key}_DIR, or on Debian run "
      "cmake/debian-packages. See docs/install.md.")
  endif()
  message(STATUS "Found ${name} ${PDRE_${key}_VERSION}: ${PDRE_${key}_PREFIX}")
endfunction()

function(pdre_check_petsc)
  if(PDRE_PETSC_VERSION VERSION_LESS 3.18)
    message(FATAL_ERROR "pdre needs PETSc 3.18 or later, not ${PDRE_PETSC_VERSION}.")
  endif()
  find_file(header petscconf.h PATHS ${PDRE_PETSC_INCLUDE_DIRS} ${PDRE_PETSC_INCLUDEDIR}
    NO_DEFAULT_PATH NO_CACHE REQUIRED)
  file(STRINGS ${header} settings REGEX "^#define PETSC_(USE_COMPLEX|USE_REAL_|HAVE_MPIUNI)")
  if(settings MATCHES "PETSC_USE_COMPLEX ")
    set(fault "has complex scalars")
  elseif(NOT settings MATCHES "PETSC_USE_REAL_DOUBLE")
    set(fault "is not in double precision")
  elseif(settings MATCHES "PETSC_HAVE_MPIUNI")
    set(fault "was built without MPI")
  else()
    return()
  endif()
  message(FATAL_ERROR "The PETSc in ${PDRE_PETSC_PREFIX} ${fault}. pdre needs one with real "
    "double-precision scalars and MPI: set PETSC_DIR and PETSC_ARCH, in a new build folder.")
endfunction()

# Two builds of PETSc in one program would differ in their types.
function(pdre_check_slepc)
  find_file(header slepcconf.h PATHS ${PDRE_SLEPC_INCLUDE_DIRS} ${PDRE_SLEPC_INCLUDEDIR}
    NO_DEFAULT_PATH NO_CACHE REQUIRED)
  file(STRINGS ${header} line REGEX "^#define SLEPC_PETSC_DIR ")
  string(REGEX REPLACE "^[^\"]*\"(.*)\".*" "\\1" own_petsc "${line}")
  file(REAL_PATH "${own_petsc}" own_petsc)
  file(REAL_PATH "${PDRE_PETSC_PREFIX}" chosen_petsc)
  cmake_path(IS_PREFIX own_petsc "${chosen_petsc}" same)
  if(line AND EXISTS "${own_petsc}" AND NOT same)
    message(FATAL_ERROR "The SLEPc in ${PDRE_SLEPC_PREFIX} was built for the PETSc in "
      "${own_petsc}, not for that in ${chosen_petsc}. Set SLEPC_DIR, in a new build folder.")
  endif()
endfunction()

pdre_require_module(PETSC PETSc)
pdre_check_petsc()
# SLEPc's file requires PETSc's, and SLEPc may have been built as a part of PETSc.
pdre_require_module(SLEPC SLEPc "${PDRE_PETSC_LIBDIR}/pkgconfig")
pdre_check_slepc()
