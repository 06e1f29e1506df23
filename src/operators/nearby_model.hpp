#pragma once

#include <optional>

#include "problem/problem_data.hpp"
#include "problem/solution_data.hpp"

namespace pdre {

/// What is solved in place of a model whose penalty has modes that would decide the result, or
/// drown it in rounding errors. It stands for the same boundary condition. All functions are
/// collective.
struct NearbyModel {
  /// Nothing if the model can be solved as it is.
  static std::optional<NearbyModel> of(const ProblemData& given, const Options& options);

  /// Whether it can be kept for the same model with another horizon or other weights.
  bool stands_for(const NearbyModel& other) const;
  /// Counts the error of the substitution, and gives X its eliminated rows.
  void complete(SolutionData& solution, double rtol) const;

  ProblemData problem;
  double error = 0;
  std::optional<Block> held_bounds = {};  ///< As in SolutionData.
  Handle<Mat> to_given = {};              ///< The given state from that of `problem`, or null.
  /// What the tolerance and the horizon have chosen, which tells it from others for this equation.
  double choice = 0;
};

}  // namespace pdre
