# Finds PETSc and SLEPc through their pkg-config files. The build and the installed package share it.

# pdre_find_module(PETSC PETSc <folder>...) makes the target PkgConfig::PDRE_PETSC and the variables
# PDRE_PETSC_*. The folders are searched before pkg-config's own.
function(pdre_find_module key name)
  set(saved_path "$ENV{PKG_CONFIG_PATH}")
  list(JOIN ARGN ":" folders)
  set(ENV{PKG_CONFIG_PATH} "${folders}:${saved_path}")
  string(TOLOWER ${name} lower_name)
  pkg_search_module(PDRE_${key} QUIET IMPORTED_TARGET ${name} ${lower_name})
  set(ENV{PKG_CONFIG_PATH} "${saved_path}")
endfunction()
