#pragma once

#include <optional>

#include "linalg/operator.hpp"
#include "operators/linear_solver.hpp"

namespace pdre {

/// Finds out what kind of matrix E is, and solves with Eᵀ. All functions are collective.
class MassSolver {
 public:
  /// `et` is Eᵀ, and `symmetric` says whether it equals E. Throws InputError if it is singular.
  MassSolver(Mat et, bool symmetric, const std::string& prefix);

  Mass kind() const { return kind_; }
  Block solve(const Block& b);
  void release() { solver_.reset(); }

 private:
  Handle<Mat> et_;
  Mass kind_ = Mass::general;
  LinearSolver::Settings settings_;
  std::optional<LinearSolver> solver_;
  int columns_solved_ = 0;
};

}  // namespace pdre
