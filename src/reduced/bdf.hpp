#pragma once

#include <functional>
#include <vector>

#include "reduced/equation.hpp"

namespace pdre {

struct BdfSettings {
  int order = 2;
  double dt = 0;  ///< 0: one step from each time to the next.
  /// ‖BᵀZ0‖₂², the rate at which a large initial value falls. It sets how finely the start is
  /// graded, and is given so that all bases and solvers take the same steps.
  double initial_rate = 0;
};

/// Calls visit(i, Y) with the BDF solution at each of the ascending times, the first of which is 0.
/// Throws Breakdown if a step has no solution.
void integrate_by_bdf(const ReducedEquation& equation, const BdfSettings& settings,
                      const std::vector<double>& times,
                      const std::function<void(int, const Matrix&)>& visit);

}  // namespace pdre
