#pragma once

#include <string>

#include "linalg/block.hpp"
#include "pdre/error.hpp"

namespace pdre {

/// A − σE is singular to working precision. Another σ may do.
class SingularShift : public SolveError {
 public:
  using SolveError::SolveError;
};

/// Refinement has stalled. The message gives the residual.
class InaccurateSolve : public SolveError {
 public:
  using SolveError::SolveError;
};

/// A matrix, and a solver for it that may be loose.
struct LinearSystem {
  std::string name;  ///< For messages.
  BlockMap multiply;
  BlockMap solve;
  double norm = 0;  ///< From `typical_norm`.
  /// The relative error of `multiply` beyond rounding, as when it hides a solve.
  double product_error = 0;
  /// The matrix of `multiply`, if there is one. Its entries make the check of a solution quicker.
  Mat matrix = nullptr;
};

/// Collective. What the matrix does to the length of a random vector.
double typical_norm(const BlockMap& multiply, const Layout& layout);

/// Collective. Solves, and refines until the true residual of each column is about `rtol` of it or
/// at rounding level, whatever the solver says of itself. Throws SingularShift or InaccurateSolve.
Block solve_refined(const LinearSystem& system, const Block& b, double rtol);

}  // namespace pdre
