#pragma once

// The matrices that the options name. The functions that load are collective, and throw an
// InputError that names the option, the file, the place in it and the cause.

#include <string>

#include "linalg/block.hpp"
#include "models/model.hpp"

namespace pdre {

/// Reads -input, -model and the options of single matrices, and checks that the sizes fit.
/// The final time is left to the caller.
Model load_model(MPI_Comm comm, Form form);

/// The FILE[:NAME] of an option that is set, such as "-lqr_x0". It must have the layout's rows; a
/// row vector of that length is taken for a column. NAME defaults to the option's last word, "x0".
Block load_block(const std::string& option, const Layout& layout);

/// The same for a small table over time, of any size and whole on every rank. A plain list is a
/// column, and row labels that may be times are the first column.
Matrix load_matrix(MPI_Comm comm, const std::string& option);

/// Puts the option and file in front of a message that begins with a matrix's name, as the
/// library's do: "-R weights.mat: R is not positive definite". Not collective.
std::string with_source_file(const std::string& message);

}  // namespace pdre
