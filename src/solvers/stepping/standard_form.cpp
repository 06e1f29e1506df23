#include "solvers/stepping/standard_form.hpp"

#include <cmath>

namespace pdre::stepping {
namespace {

ClosedLoop coupled_pair(const ProblemData& problem, Operator& pencil, const Block& B) {
  const Block none(B.layout, 0);
  const bool coupled = problem.weights.coupled();
  return {pencil, coupled ? B : none, coupled ? problem.Ct * problem.weights.coupling : none};
}

// A Pencil shows whether it has a solver only when it is asked for one.
bool tries_a_solve(Operator& pencil, double sigma) {
  if (pencil.solves_without_preconditioner()) return false;
  try {
    pencil.solve_shifted(sigma, random_block(pencil.layout(), 1, 0));
    return true;
  } catch (const NoShiftedSolver&) {
    return false;
  }
}

}  // namespace

StandardForm::StandardForm(const ProblemData& problem, Operator& pencil, double first_step)
    : pencil_(pencil),
      B_(problem.B * problem.weights.input_scaling),
      W_(pencil.solve_et(problem.Ct * problem.weights.output_factor)),
      sources_(with_unit_columns(beside(W_, problem.Z0))),
      drift_(coupled_pair(problem, pencil, B_)),
      has_solves_(tries_a_solve(pencil, pole_for_step(first_step))) {}

ClosedLoop StandardForm::closed_loop(const Block& XB) const {
  Block gain = XB.cols() == 0 ? XB : pencil_.apply_et(XB);
  if (drift_.gain().cols() > 0) add_scaled(gain.local, 1, drift_.gain().local);
  return {pencil_, B_, std::move(gain)};
}

LdltSum StandardForm::slope(const Ldlt& X, const Block& image, double tolerance) const {
  LdltSum sum(Ldlt{X.L, {}});
  const Matrix drift = sum.span.cover(image, 2.0 * X.D, tolerance, sum.lost) * X.D;
  const int m = sum.span.size();
  const Matrix linear = resized(drift, m, m);
  sum.core = linear + tr(linear) - resized(outer(X.D * dot(X.L, B_)), m, m);
  sum.add({W_, identity(W_.cols())}, tolerance);
  return sum;
}

double on_grid(double shift, double ratio) {
  constexpr double kOffset = 1.1372946;
  const double spacing = std::log2(ratio);
  return kOffset * std::exp2(spacing * std::round(std::log2(shift / kOffset) / spacing));
}

double pole_for_step(double h) { return on_grid(0.6 / h, 2); }

}  // namespace pdre::stepping
