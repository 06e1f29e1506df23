#pragma once

#include <vector>

#include "krylov/small_operator.hpp"

namespace pdre {

/// What the steps of a rational Arnoldi process have shown of 𝒜, in the coordinates of its basis V.
/// Column j says that (𝒜 − σⱼ) V·result = V·source, or for the pole ∞ that 𝒜V·source = V·result.
/// Nothing here communicates.
struct Recurrence {
  Matrix results = {}, sources = {};
  std::vector<double> poles = {};
  std::vector<double> errors = {};  ///< The relative error of each solve.
  /// For each column of V: how much of the rounding errors of the steps before it can lie along it.
  /// It is 1 beyond the end of this list.
  std::vector<double> rounding_shares = {};

  void fields(const auto& visit) {
    visit("results", results);
    visit("sources", sources);
    visit("poles", poles);
    visit("errors", errors);
    visit("rounding_shares", rounding_shares);
  }

  /// The columns may be shorter or longer than those before them, as the basis was.
  void add(View more_results, View more_sources, double pole, double error);

  /// 𝒜 on the leading `size` columns of V, from the leading `steps` ≥ `size` columns of this. Those
  /// must end a round, when V had `rows` columns. Throws Breakdown.
  SmallOperator projected(int size, int steps, int rows, const Resolution& resolution,
                          double driven_rate = 0) const;
};

}  // namespace pdre
