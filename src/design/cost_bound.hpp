#pragma once

#include <complex>
#include <vector>

#include "reduced/equation.hpp"

namespace pdre {

/// Lower bounds on trace(bwᵀY bw) for the algebraic equations of one A with any inputs, at the cost
/// of a few thin products each. Nothing here communicates.
class CostBound {
 public:
  /// The steps are chosen to bring the bound within `rtol` for the typical equation, whose solution
  /// is y, or zero if it has none. Throws Breakdown.
  CostBound(const Matrix& a, Matrix bw, const ReducedEquation& typical, const Matrix& y,
            double rtol);

  /// For an equation with this B, C and `direct`. It stops once the bound is `enough`.
  double operator()(const ReducedEquation& equation, double enough);
  /// The floating-point operations so far, roughly.
  double work() const { return work_; }

 private:
  struct Shift {
    std::complex<double> value;
    Matrix resolvent;  ///< The real part of (aᵀ − value)⁻¹, above the imaginary one if it has any.
  };
  /// The residual of an iterate is `residual` times its transpose.
  struct Iterate {
    Matrix residual, gain;
    double cost = 0;
  };

  static Iterate start(const ReducedEquation& equation);
  Iterate step(Iterate from, const Shift& shift, const Matrix& b);

  Matrix bw_;
  double rtol_;
  std::vector<Shift> shifts_;
  std::vector<std::size_t> order_;
  double work_ = 0;
};

}  // namespace pdre
