#pragma once

#include <optional>

#include "problem/observer.hpp"
#include "problem/problem_data.hpp"
#include "problem/solution_data.hpp"

namespace pdre {

struct KeptBasis;

/// What every solver is given. The options have been checked.
struct Task {
  const ProblemData& problem;
  const Options& options;
  Operator& pencil;
  Observer& observer;
  std::optional<SavedState> saved;  ///< When resuming.
  /// That of (Aᵀ, Eᵀ), given with a weight on the whole state or terms of A.
  Operator* transposed = nullptr;
  /// Makes that of the model with the coefficients of A at these values.
  std::function<std::unique_ptr<Operator>(const Matrix& coefficients)> frozen = {};
  /// If set, the solver leaves its basis there and its factorizations in the Operators.
  KeptBasis* kept = nullptr;
  /// The longest time step in each stored interval, if they were chosen for the tolerance.
  std::vector<double> interval_dt = {};
  /// For messages: the user's number for each row, from 0, if they have been renumbered.
  const Block* given_rows = nullptr;
};

/// The order of the method that the options name.
int time_step_order(const Options& options);

/// Collective. Where the steps end, for every solver whose steps do not adapt.
BdfSettings bdf_settings(const Task& task);

// All are collective, and fill the solver's part of SolutionData.

/// For finite and infinite horizons.
SolutionData solve_by_projection(Task task);
/// Type::bdf_newton and Type::bdf_adi.
SolutionData solve_by_bdf(Task task);
SolutionData solve_by_rosenbrock(Task task);
SolutionData solve_by_splitting(Task task);
SolutionData solve_dense(Task task);

}  // namespace pdre
