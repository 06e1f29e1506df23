#pragma once

#include <petscksp.h>

#include <string>

#include "linalg/block.hpp"

namespace pdre {

/// A KSP for one matrix, with measured defaults that the options database overrides. It checks
/// every solution against the matrix. All functions are collective.
class LinearSolver {
 public:
  struct Settings {
    std::string prefix;      ///< Such as "dre_".
    std::string name;        ///< Of the matrix, for messages.
    bool symmetric = false;  ///< Cholesky is tried first.
    double rtol = 1e-12;     ///< For iterative methods.
  };

  /// Factors the matrix. Throws SingularShift if that fails, InputError for bad options.
  LinearSolver(Mat matrix, Settings settings);

  /// Throws SolveError unless the solution is accurate.
  Block solve(const Block& b);
};

}  // namespace pdre
