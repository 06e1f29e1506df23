#pragma once

#include <optional>

#include "linalg/row_permutation.hpp"
#include "problem/problem_data.hpp"
#include "problem/solution_data.hpp"

namespace pdre {

/// A model's states in an order that suits the ranks and their caches. Only the solvers see it.
/// All functions are collective.
class Renumbering {
 public:
  /// Nothing if the given order will do.
  static std::optional<Renumbering> of(const ProblemData& problem, const Options& options);

  const RowPermutation& states() const { return states_; }
  /// That problem, or one with the same sparse matrices, in the new order.
  ProblemData operator()(const ProblemData& problem) const;
  /// Puts its solution into the given order and layout.
  void undo(SolutionData& solution) const;

 private:
  Renumbering(const ProblemData& problem, const RowPermutation& nodes);

  RowPermutation states_;
  PencilSource source_;
  StateWeights whole_state_;
  std::vector<std::shared_ptr<const ModelTerms::Sparse>> terms_;
};

}  // namespace pdre
