#pragma once

#include <map>
#include <set>

#include "operators/shifted_solvers.hpp"

namespace pdre {

/// ShiftedSolvers whose solutions have a small error, and not only a small residual. A stable
/// solver errs by ε times the condition, which leaves a fine beam no digits to spare. Collective.
class RefinedSolvers : public ShiftedSolvers {
 public:
  using ShiftedSolvers::ShiftedSolvers;

  /// As `ShiftedSolvers::solve`. The error of the first solution for each pole is measured, and
  /// that decides whether it and the later ones are refined.
  std::vector<AccurateSum> solve_accurately(const std::vector<ShiftedSystem>& systems);
  /// The same, rounded.
  std::vector<Block> solve_rounded(const std::vector<ShiftedSystem>& systems);

  /// Whether the last solve with this pole was refined, or there has been none.
  bool needs_more_digits(double pole) const { return !unrefined_.contains(pole); }
  /// See Operator::solve_error.
  double error(double pole) const { return left_.contains(pole) ? left_.at(pole) : 0; }

 private:
  double tolerance(const ShiftedSystem& system) const;
  double relative_size(const Block& correction, const Block& x) const;
  void measure(const std::vector<ShiftedSystem>& systems, const std::vector<Block>& solutions);

  /// For each pole: the share of an error that a solve leaves, and what the last has left.
  std::map<double, double> contraction_, left_;
  std::set<double> unrefined_;
};

}  // namespace pdre
