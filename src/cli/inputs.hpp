#pragma once

// The matrices that the options name. The functions that load are collective, and throw an
// InputError that names the option, the file, the place in it and the cause.

#include <string>

#include "linalg/block.hpp"
#include "models/model.hpp"

namespace pdre {

/// What the model is wanted for, which decides what else in an -input file would matter.
struct ModelUse {
  Form form = Form::control;
  bool finite_horizon = true;
  bool has_weights = false;         ///< From a result, or it needs none.
  bool has_sample_time = false;     ///< From a result.
  bool noise_enters_by_Bw = false;  ///< If that is given. A filter's Q then has its size.
  bool has_own_ports = false;       ///< Whether Bw and Cz count, as for a controller.
};

/// Reads -input, -model and the options of single matrices, and checks that the sizes fit.
/// The final time is left to the caller.
Model load_model(MPI_Comm comm, const ModelUse& use);

/// The FILE[:NAME] of an option that is set, such as "-lqr_x0": one row or column of the layout's
/// length. NAME defaults to the option's last word, "x0".
Block load_vector(const std::string& option, const Layout& layout);

/// The same for a matrix of this order, its diagonal or one number, whole on every rank.
Matrix load_weight(MPI_Comm comm, const std::string& option, int order);

/// Puts the option and file in front of a message that begins with a matrix's name, as the
/// library's do: "-R weights.mat: R is not positive definite". Not collective.
std::string with_source_file(const std::string& message);

}  // namespace pdre
