#pragma once

// PETSc passes over whatever it does not know. These checks keep a slip from costing a solve.

#include <petscsys.h>

#include <string>
#include <vector>

namespace pdre {

using Arguments = std::vector<std::string>;

/// Collective. Throws InputError for a word that belongs to no option, for options that PETSc has
/// lost, and for an unknown option other than `-dre_*`, which `options_from_database` checks.
void check_arguments(MPI_Comm comm, const Arguments& arguments);

/// Collective. Throws InputError if the result or the checkpoint would replace an input, or each
/// other.
void check_distinct_files(MPI_Comm comm);

/// The options that have had no effect by now, apart from those that PETSc reads last.
std::vector<std::string> idle_options();

}  // namespace pdre
