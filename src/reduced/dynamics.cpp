#include "reduced/dynamics.hpp"

#include "dense/riccati.hpp"

namespace pdre {

Symmetric Integration::next() {
  for (;;) {
    if (std::optional<Symmetric> y = advance()) return std::move(*y);
  }
}

Matrix Dynamics::gain(const ReducedEquation& equation, const Symmetric& y) const {
  return y * equation.B;
}

Matrix Dynamics::slope(const ReducedEquation& equation, const Matrix& y) const {
  return riccati_residual(equation.A, equation.B, outer(tr(equation.C)), y);
}

Matrix Dynamics::residual(const ReducedEquation& equation, const Matrix& y, View slope) const {
  return Dynamics::slope(equation, y) - slope;
}

}  // namespace pdre
