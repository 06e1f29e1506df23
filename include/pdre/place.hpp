#pragma once

// Where to put actuators and sensors. docs/design.md has the method.

#include <string>
#include <vector>

#include "pdre/handle.hpp"
#include "pdre/options.hpp"
#include "pdre/problem.hpp"
#include "pdre/solution.hpp"

namespace pdre {

/// The same on all ranks.
struct Placement {
  std::vector<int> chosen;  ///< Ascending, and counted from 0.
  double cost = 0;  ///< trace(BwᵀX Bw) at the final time, or for a filter trace(Cz X Czᵀ).
  /// Whether all other sets were ruled out. Otherwise no exchange of one candidate does better.
  bool proved_best = false;
  double error_estimate = 0;
  std::vector<std::string> notes = {};
};

/// Collective. The `count` columns of B, or in filter form rows of C, with the least cost. R, N and
/// D are those of all candidates. Throws InputError, or SolveError if no set stabilises or the
/// tolerance is missed.
Placement place(const Equation& equation, int count, const Options& options = {});

/// Collective. The derivative of the optimal cost from x0 by the entries of B, as a dense matrix of
/// the size of B. Throws InputError unless the Solution is that of a continuous regulator with
/// constant coefficients and a regular E, found by projection.
Handle<Mat> cost_gradient(const Solution& solution, Vec x0);

}  // namespace pdre
