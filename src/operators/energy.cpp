#include "operators/energy.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "linalg/column.hpp"
#include "linalg/sparse.hpp"
#include "linalg/sparse_builder.hpp"
#include "operators/mass_solver.hpp"

namespace pdre {
namespace {

Handle<Mat> symmetric_part(Mat a) { return combination({{0.5, a}, {0.5, explicit_transpose(a)}}); }

// So that the inner product is the same on any number of ranks.
double power_of_ten(double value) { return std::pow(10.0, std::round(std::log10(value))); }

// The size of a's rows beside M's diagonal, or 0.
double typical_ratio(Mat a, Mat m) {
  const Block masses = diagonal_of(m);
  return typical_entry(with_rows_scaled(row_magnitudes(a, masses.layout), masses, -1));
}

}  // namespace

PotentialEnergy::PotentialEnergy(const SecondOrder& model, const std::string& prefix)
    : model_(model),
      settings_{.prefix = prefix + "dre_mass_", .name = "K", .symmetric = true, .rtol = 1e-13},
      stiffness_(symmetric_part(model.K)),
      typical_square_(typical_ratio(model.K, model.M)) {
  if (typical_square_ == 0) typical_square_ = std::pow(typical_ratio(model.D, model.M), 2);
  typical_square_ = typical_square_ > 0 ? power_of_ten(typical_square_) : 1;
  // Beside this shift, rounding gives a rigid-body mode no weight in the power method below.
  const double least = 1e-8 * typical_square_;
  double eta = least;
  while (!is_positive_definite(combination({{1, stiffness_}, {eta / 2, model.M}}))) eta *= 10;
  shift_by(eta);

  // The map has the eigenvalues ω²/(ω² + η)², so it finds the lowest mode that is not rigid.
  const Layout layout = Layout::of_rows(model.M);
  Block lowest = signed_random_block(layout, 1, 17), any = lowest;
  for (int step = 0; step < 2; ++step) {
    lowest = with_unit_columns(solve(product(model.M, solve(product(stiffness_, lowest)))));
    any = with_unit_columns(solve(product(model.M, any)));
  }
  const auto quotient = [&](Mat a, const Block& x) {
    return agreed(layout.comm(), dot(x, product(a, x))(0, 0) / dot(x, product(model.M, x))(0, 0));
  };
  slow_square_ = quotient(stiffness_, lowest);
  slow_damping_ = quotient(model.D, lowest);
  // A rigid-body mode has only η for its energy, which should be near that of the elastic ones.
  constexpr double kShare = 1e-2;
  const double wanted = slow_square_ > 0 ? power_of_ten(kShare * slow_square_) : typical_square_;
  if (wanted > eta && quotient(matrix_, any) < wanted) shift_by(wanted);
}

void PotentialEnergy::shift_by(double eta) {
  matrix_ = combination({{1, stiffness_}, {eta, model_.M}});
  solver_.reset();
}

Block PotentialEnergy::solve(const Block& b) {
  if (!solver_) {
    if (fill_is_too_large(matrix_, b.layout)) settings_.kind = SolverKind::multigrid;
    solver_.emplace(matrix_, settings_);
  }
  return solver_->solve(b);
}

// With D = βK, the modes above the frequency 2/β are overdamped.
std::pair<double, double> PotentialEnergy::band() const {
  const double square = typical_ratio(model_.K, model_.M),
               damping = typical_ratio(model_.D, model_.M);
  if (!(slow_square_ > slow_damping_ * slow_damping_)) return {};
  return {std::sqrt(slow_square_), std::fmin(std::sqrt(2 * square), 2 * square / damping)};
}

// With λ = μ + s the model has the damping D + 2sM and the stiffness K + sD + s²M. If those are
// definite, its energy falls, and so Re λ < s.
NumericalRange PotentialEnergy::range() const {
  NumericalRange range;
  if (!is_symmetric(model_.K)) return range;
  const Handle<Mat> damping = symmetric_part(model_.D);
  const auto is_bound = [&](double s, double coupling) {
    return is_positive_definite(combination({{1, damping}, {2 * s, model_.M}})) &&
           is_positive_definite(
               combination({{1, stiffness_}, {coupling, damping}, {s * s, model_.M}}));
  };
  // Half the decay of the lowest mode, which is often the slowest.
  const double decay = std::min(slow_damping_ / 2, slow_square_ / slow_damping_) / 2;
  if (decay > 0 && is_symmetric(model_.D) && is_bound(-decay, -decay)) {
    range.support[0] = -decay;
    return range;
  }
  // A thousand roundings of K make up for rigid-body modes. The energy then grows at less than 3s.
  const double s = std::sqrt(1e3 * kEpsilon * typical_square_);
  if (is_bound(s, 0)) range.support[0] = 3 * s;
  return range;
}

}  // namespace pdre
