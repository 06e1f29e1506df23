#pragma once

// A model of low order, by balanced truncation. docs/design.md has the method.

#include <optional>
#include <string>
#include <vector>

#include "pdre/error.hpp"
#include "pdre/handle.hpp"
#include "pdre/lqg.hpp"

namespace pdre {

/// Give one of the two.
struct ReductionGoal {
  /// The number of states, with those of the modes that are not stable.
  std::optional<int> order = {};
  /// Asks for the least order with at most this `error_bound`.
  std::optional<double> tolerance = {};
};

/// z' = a z + b u, y = c z + d u, or z(k+1) for a discrete plant. The modes that are not stable
/// come first, as the plant has them, and the others are stable. The same on all ranks.
struct Reduction : StateSpace {
  /// Descending, and infinite for the modes that are not stable.
  std::vector<double> hankel_values = {};
  /// On the largest singular value of the difference from the plant, over all frequencies.
  double error_bound = 0;
  /// The part of that bound that is the error of the solves. No Hankel value errs by more.
  double solve_error = 0;
  /// Dense, n × order, with the row layout of the state: z = leftᵀx, and x ≈ right z.
  Handle<Mat> left = {}, right = {};
  /// A state for each Hankel value, which is the plant to about `solve_error`.
  StateSpace plant = {};
  std::vector<std::string> notes = {};
};

/// Collective. The plant has no weights, and its `final_time`, `form` and initial value are not
/// read. The solves aim at `options.rtol` times the largest finite Hankel value, or less if the
/// goal needs it. Throws InputError, or SolveError if they fall short or are stopped.
Reduction reduce(const Equation& plant, const ReductionGoal& goal, const Options& options = {});

}  // namespace pdre
