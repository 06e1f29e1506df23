#pragma once

#include <functional>
#include <vector>

#include "reduced/equation.hpp"

namespace pdre {

/// The exact solution operator of a ReducedEquation over one step and its multiples. It acts on
/// factors, Y = Z Zᵀ, so Y stays semidefinite. It throws Breakdown if Y overflows.
class Flow {
 public:
  Flow(const ReducedEquation& equation, double step);

  /// The factor of Y(t + count·step) from that of Y(t), in about log₂(count) operations.
  Matrix advance(Matrix z, long count = 1);
};

/// Calls visit(i, Z) with Y(times[i]) = Z Zᵀ for each of the ascending times, none before `start`,
/// where the factor is `z`.
void integrate_exactly(const ReducedEquation& equation, double start, Matrix z,
                       const std::vector<double>& times,
                       const std::function<void(int, const Matrix&)>& visit);

}  // namespace pdre
