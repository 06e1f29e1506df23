#pragma once

#include <memory>
#include <optional>

#include "pdre/options.hpp"
#include "pdre/problem.hpp"
#include "pdre/solution.hpp"

namespace pdre {

/// Collective. Solves the Riccati equation on [0, T]. PETSc must be initialised.
/// A tolerance that is not met is no exception: ask the Solution. Throws Error.
Solution solve(const Problem& problem, const Options& options = {});

/// What differs from a Solver's Problem in one solve. What is left out is the Problem's.
struct Changes {
  std::optional<double> final_time = {};
  Matrix Q = {};
  Matrix R = {};
  Matrix N = {};
  /// It may have another number of columns, if R, N and D then fit or are at their defaults. A
  /// regulator keeps its basis, and a filter its factorizations alone.
  Mat B = nullptr;
  std::optional<double> gamma = {};
  /// With either, the solve factors anew and starts from the basis of the last one.
  Mat A = nullptr;
  MatrixSamples A_samples = {};
};

struct SolverData;

/// Solves one model for many weights, horizons and inputs, and keeps its factorizations and its
/// basis in between. Each Solution meets its own tolerance, and outlives the Solver.
class Solver {
 public:
  explicit Solver(Problem problem);
  Solver(Solver&&) noexcept;
  Solver& operator=(Solver&&) noexcept;
  /// Collective.
  ~Solver();

  /// Collective. Like `pdre::solve`. It follows a Pencil, a matrix-free A or E and the function of
  /// any Terms as they are now. Throws InputError unless `is_current()`.
  Solution solve(const Changes& changes = {}, const Options& options = {});

  /// Collective. False if another `Mat` of the Equation has changed since the Problem was made.
  bool is_current() const;

 private:
  std::unique_ptr<SolverData> data_;
};

}  // namespace pdre
