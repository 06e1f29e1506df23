#include "operators/energy.hpp"

#include <algorithm>
#include <cmath>

#include "core/machine.hpp"
#include "core/mpi.hpp"
#include "linalg/accurate_sum.hpp"
#include "linalg/column.hpp"
#include "linalg/rates.hpp"
#include "linalg/sparse.hpp"
#include "linalg/sparse_builder.hpp"
#include "operators/held_states.hpp"
#include "operators/mass_solver.hpp"
#include "operators/solver_defaults.hpp"

namespace pdre {
namespace {

Handle<Mat> symmetric_part(Mat a) {
  const Handle<Mat> transposed = explicit_transpose(a);
  if (same_entries(a, transposed)) return Handle<Mat>::share(a);
  return combination({{0.5, a}, {0.5, transposed}});
}

// So that the inner product is the same on any number of ranks.
double power_of_ten(double value) { return std::pow(10.0, std::round(std::log10(value))); }

// The largest entry of each row, in units in which M has ones on its diagonal.
Block beside_mass(Mat a, Mat m) {
  const Block masses = diagonal_of(m), units = with_rows_scaled(ones(masses.layout), masses, -0.5);
  return row_magnitudes(scaled(a, units, units), masses.layout);
}

Block accurate_product(Mat a, const Block& x) {
  return AccurateSum(Block(x.layout, x.cols())).add(1, a, x).value();
}

}  // namespace

// Multigrid needs a K like a Laplacian, whose other entries weigh no more than its diagonal. In
// elasticity they weigh three times as much, and the hundreds of solves repay any factorization.
SolverKind solver_kind(Mat k) {
  constexpr double kLikeLaplacian = 2.5;
  const Layout layout = Layout::of_rows(k);
  if (!fill_is_too_large(k, layout)) return SolverKind::direct;
  Block sums(layout, 1);
  for (int i = 0; i < layout.local_rows(); ++i) {
    for (const auto& [column, value] : row_of(k, layout.first_row() + i))
      sums.local(i, 0) += std::abs(value);
  }
  const double bytes = 2 * FactorCost::of(k, true).bytes / size_of(layout.comm());
  const bool direct = typical_entry(with_rows_scaled(sums, diagonal_of(k), -1)) > kLikeLaplacian &&
                      headroom(layout.comm(), bytes).times() >= 1;
  return direct ? SolverKind::direct : SolverKind::multigrid;
}

PotentialEnergy::PotentialEnergy(const SecondOrder& model, const std::string& prefix,
                                 SolverKind kind)
    : model_(model),
      layout_(Layout::of_rows(model.M)),
      settings_{.prefix = prefix + "dre_mass_",
                .name = "K",
                .symmetric = true,
                .rtol = 1e-13,
                .kind = kind},
      symmetric_(is_symmetric(model.K)),
      stiffness_(symmetric_part(model.K)),
      squares_(beside_mass(model.K, model.M)),
      dampings_(beside_mass(model.D, model.M)),
      typical_square_(typical_entry(squares_)) {
  if (typical_square_ == 0) typical_square_ = std::pow(typical_entry(dampings_), 2);
  typical_square_ = typical_square_ > 0 ? power_of_ten(typical_square_) : 1;
  if (!is_held()) make_up_for_rigid_modes();
}

// Whether K is definite, and not by the rounding of its entries alone.
bool PotentialEnergy::is_held() {
  shift_by(0);
  Block lowest = signed_random_block(layout_, 1, 17);
  try {
    // A Cholesky factorization answers the question as well.
    const bool factored = settings_.kind == SolverKind::direct &&
                          !chosen_by_user(settings_.prefix) &&
                          solver_.emplace(matrix_, settings_).definite();
    if (!factored && !is_positive_definite(stiffness_)) return false;
    for (int step = 0; step < 3; ++step)
      lowest = with_unit_columns(solve(product(model_.M, lowest)));
  } catch (const SolveError&) {
    return false;
  }
  note_lowest(lowest);
  return slow_square_ > kEpsilon * typical_square_;
}

// The map has the eigenvalues ω²/(ω² + η)², so it finds the lowest elastic mode if η is below that.
// η comes down from above, since a small one gives weight to what rounding makes of a rigid mode.
void PotentialEnergy::make_up_for_rigid_modes() {
  const auto is_enough = [&](double eta) {
    return is_positive_definite(combination({{1, stiffness_}, {eta / 2, model_.M}}));
  };
  double eta = 1e-8 * typical_square_;
  while (!is_enough(eta)) eta *= 10;
  for (;; eta /= 100) {
    shift_by(eta);
    Block lowest = signed_random_block(layout_, 1, 17);
    for (int step = 0; step < 3; ++step)
      lowest =
          with_unit_columns(solve(product(model_.M, solve(accurate_product(stiffness_, lowest)))));
    note_lowest(lowest);
    const bool found = !(slow_square_ > 0 && slow_square_ < 10 * eta);
    if (found || eta < 1e-13 * typical_square_ || !is_enough(eta / 100)) break;
  }
  // A rigid-body mode has only η for its energy, which should be near that of the elastic ones.
  constexpr double kShare = 1e-2;
  const double wanted = slow_square_ > 0 ? power_of_ten(kShare * slow_square_) : typical_square_;
  if (wanted > eta) shift_by(wanted);
}

void PotentialEnergy::shift_by(double eta) {
  shifted_ = eta > 0;
  matrix_ =
      shifted_ ? combination({{1, stiffness_}, {eta, model_.M}}) : Handle<Mat>::share(stiffness_);
  solver_.reset();
}

double PotentialEnergy::quotient(Mat a, const Block& x) const {
  return agreed(x.comm(),
                dot(x, accurate_product(a, x))(0, 0) / dot(x, product(model_.M, x))(0, 0));
}

void PotentialEnergy::note_lowest(const Block& mode) {
  slow_square_ = quotient(stiffness_, mode);
  slow_damping_ = quotient(model_.D, mode);
}

Block PotentialEnergy::smooth_diagonal() const {
  const Block masses = diagonal_of(model_.M);
  return {layout_,
          power_of_ten(slow_square_ > 0 ? slow_square_ : typical_square_) * View(masses.local)};
}

// K⁻¹ gives them next to none. A basis would then carry a part in the penalty's modes that it
// cannot see, and that spoils the first moments. The share of a stiff node's compliance took the
// fewest columns on clamped solids in 2D and 3D.
Block PotentialEnergy::weights_of_reactions() const {
  constexpr double kShare = 1e-2, kLeastRatio = 1e11;
  const double bulk = rate_below_gap(squares_);
  const Block held = entrywise(
      squares_, [&](double square) { return square > kLeastRatio * bulk ? kShare / bulk : 0; });
  return norm(held) > 0 ? with_rows_scaled(held, diagonal_of(model_.M), -1) : Block(layout_, 0);
}

Block PotentialEnergy::times(const Block& x) const { return accurate_product(matrix_, x); }

Block PotentialEnergy::solve(const Block& b) {
  if (!solver_) solver_.emplace(matrix_, settings_);
  return solver_->solve(b);
}

// The quotients of a mode exceed those of any single node, by about this factor for a beam.
Rates PotentialEnergy::rates() const {
  constexpr double kAboveNodes = 4;
  Block rates = squares_;
  const Block held = penalty_ratios(model_.K, diagonal_of(model_.M));
  double fastest = 0, ringing = kInfinity;
  for (int i = 0; i < layout_.local_rows(); ++i) {
    const double frequency = std::sqrt(squares_.local(i, 0));
    if (held.cols() > 0 && held.local(i, 0) > 0 && dampings_.local(i, 0) < 2 * frequency)
      ringing = std::min(ringing, frequency);
    rates.local(i, 0) = std::max(std::sqrt(kAboveNodes * squares_.local(i, 0)),
                                 kAboveNodes * dampings_.local(i, 0));
    fastest = std::max(fastest, rates.local(i, 0));
  }
  return {max_over_ranks(layout_.comm(), fastest), rate_below_gap(rates),
          -max_over_ranks(layout_.comm(), -ringing)};
}

double PotentialEnergy::middle_frequency() const {
  return std::pow(typical_square_ * (slow_square_ > 0 ? slow_square_ : typical_square_), 0.25);
}

// With D = βK, the modes above the frequency 2/β are overdamped.
std::pair<double, double> PotentialEnergy::band() const {
  const double square = typical_entry(squares_), damping = typical_entry(dampings_);
  if (!(slow_square_ > slow_damping_ * slow_damping_)) return {};
  return {std::sqrt(slow_square_), std::fmin(std::sqrt(2 * square), 2 * square / damping)};
}

// Whether D ≥ αM + βK. A penalty need not be damped: its rows hold no energy of a slower mode.
bool PotentialEnergy::damps_at_least(Mat damping, double alpha, double beta) const {
  const double bulk = rate_below_gap(squares_);
  const Block penalties = with_rows_scaled(
      entrywise(squares_, [&](double square) { return square > bulk ? 2 * beta * square : 0; }),
      diagonal_of(model_.M), 1);
  const Handle<Mat> diagonal = SparseBuilder().add_diagonal(penalties).matrix(layout_);
  return is_positive_definite(combination({{1, damping},
                                           {-beta, stiffness_},
                                           {-alpha, model_.M},
                                           {norm(penalties) > 0 ? 1 : 0, diagonal}}));
}

// A mode q has mλ² + dλ + k = 0 for its quotients with M, D and K. If it oscillates, |λ|² = k/m and
// Re λ = −d/2m. With λ = μ + s the model has the damping D + 2sM and the stiffness K + sD + s²M. If
// those are definite, its energy falls, and so Re λ < s.
NumericalRange PotentialEnergy::range() const {
  NumericalRange range;
  if (!symmetric_) return range;
  const Handle<Mat> damping = symmetric_part(model_.D);
  const bool symmetric_damping = is_symmetric(model_.D);
  // Half the decay of the lowest mode, which is often the slowest.
  const double decay = std::min(slow_damping_ / 2, slow_square_ / slow_damping_) / 2;
  // A thousand roundings of K make up for rigid-body modes.
  const double rounding = 1e3 * kEpsilon * (shifted_ ? typical_square_ : slow_square_);

  // Most of the Rayleigh damping that the single nodes and the lowest mode suggest.
  constexpr double kShare = 0.7;
  const double beta =
      std::fmin(typical_entry(dampings_) / typical_entry(squares_), slow_damping_ / slow_square_);
  for (const double alpha : {shifted_ ? 0 : slow_damping_ - beta * slow_square_, 0.0}) {
    if (!(symmetric_damping && beta > 0 && std::isfinite(beta))) break;
    if (damps_at_least(damping, kShare * alpha - beta * rounding, kShare * beta)) {
      range.curvature = kShare * beta / 2;
      if (shifted_) break;
      range.support[0] = -std::min(decay, kShare * (alpha + beta * slow_square_) / 4);
      return range;
    }
    if (alpha == 0) break;
  }

  const auto is_bound = [&](double s, double coupling) {
    return is_positive_definite(combination({{1, damping}, {2 * s, model_.M}})) &&
           is_positive_definite(
               combination({{1, stiffness_}, {coupling, damping}, {s * s, model_.M}}));
  };
  if (decay > 0 && symmetric_damping && is_bound(-decay, -decay)) {
    range.support[0] = -decay;
    return range;
  }
  // The energy then grows at less than 3s.
  const double s = std::sqrt(rounding);
  if (is_bound(s, 0)) range.support[0] = 3 * s;
  return range;
}

}  // namespace pdre
