// Radau IIA with a simplified Newton iteration (Hairer and Wanner, Solving Ordinary Differential
// Equations II, section IV.8). Its last stage is the result, so fast modes follow the coefficients
// without lag. Methods that freeze the coefficients leave them an error of the first order.

#include "reduced/radau_stepper.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "dense/factor.hpp"
#include "dense/graded_schur.hpp"
#include "dense/random.hpp"
#include "dense/shifted_lyapunov.hpp"
#include "dense/sylvester.hpp"
#include "reduced/diagonal_iteration.hpp"

namespace pdre {
namespace {

// The errors of the iteration add up over the steps, whereas the ends of the steps are far more
// accurate than the tolerance.
constexpr double kIterationShare = 0.01;
constexpr int kMostIterations = 12;
// A step takes about so many iterations in a new frame, which costs about as much as the second
// number of them. Measured on the turning wind with 100 to 300 columns.
constexpr int kUsualIterations = 3, kIterationsPerFrame = 6;
// The first number for a diagonal frame, whose iterations cost a third. Measured on wind,
// varying_wind and reaction_terms.
constexpr int kUsualIfDiagonal = 9;
// A change of up to so many tolerances needs no more than single precision to be followed within
// kIterationShare, with a margin of ten.
constexpr double kMostForSingle = 1e4;
// The changes do not show whether a mode that is still faint has converged. Its part of Y does so
// half as fast as the probe, which must then contract by the first factor, and else by the second.
constexpr int kIterationsIfGrowing = 6;
constexpr double kContractionIfGrowing = 0.05, kContraction = 0.5;

// Turns H into H + Hᵀ + Y'. `gain` is Y B.
void add_slope(const ReducedEquation& frozen, View y, const Matrix& gain, double* half) {
  multiply(1, y, frozen.A, 1, half, y.rows);
  multiply(0.5, beside(gain, tr(frozen.C)), above(-1 * tr(gain), frozen.C), 1, half, y.rows);
  add_transpose(half, y.rows);
}

// Whether ‖exp(a t)‖ ≤ exp(rate·t).
bool grows_less(View a, double rate) {
  Matrix margin = -1 * a;
  symmetrize(margin);
  add_to_diagonal(margin, rate);
  return cholesky(std::move(margin)).has_value();
}

// Whether a coefficient at t differs between the two sides by more than its rounding.
bool jumps(const ReducedEquation& equation, double t, double before, double after) {
  return std::ranges::any_of(
      std::array{&equation.A_terms, &equation.B_terms, &equation.C_terms, &equation.direct_terms},
      [&](const Variation* terms) {
        const Piecewise& f = terms->coefficients;
        if (f.width == 0) return false;
        const Matrix value = f.at(t, f.piece_at(after));
        return norm(value - f.at(t, f.piece_at(before))) > 100 * kEpsilon * norm(value);
      });
}

// In groups whose parts of y lie four decades apart, the faintest first. The `fast` first modes
// stay where they are.
void move_faint_modes_to_front(Schur& schur, int fast, const Matrix& y) {
  const int k = y.rows();
  const Matrix seen = congruence(schur.q, y);
  std::vector<double> parts(fast);
  for (int j = fast; j < k; j = static_cast<int>(parts.size())) {
    const int size = schur.values[j].imag() == 0 ? 1 : 2;
    const Matrix mode =
        above(solve_sylvester(part(schur.t, 0, 0, j, j), part(schur.t, j, j, size, size),
                              copy(part(schur.t, 0, j, j, size))),
              identity(size));
    parts.resize(j + size, norm(congruence(mode, part(seen, 0, 0, j + size, j + size))) /
                               std::pow(norm(mode), 2));
  }
  for (const double share : {1e-4, 1e-8, 1e-12}) {
    // It chooses by these values alone, and keeps the order within both groups.
    const double bound = share * norm(y);
    for (int j = 0; j < k; ++j) schur.values[j] = bound - parts[j];
    move_to_front(schur, 0, {});
    std::stable_partition(parts.begin(), parts.end(), [&](double value) { return value <= bound; });
  }
}

}  // namespace

RadauStepper::RadauStepper(const ReducedEquation& equation, double time, Matrix y)
    : given_(equation),
      k_(equation.size()),
      horizon_(equation.corners().back()),
      time_(time),
      frame_(identity(k_)),
      equation_(equation),
      probe_(k_, horizon_),
      y_(std::move(y)) {}

View RadauStepper::square(const Matrix& stack, int column) const {
  return {columns(stack, column, 1).data, k_, k_, k_};
}

void RadauStepper::freeze(double end) {
  if (std::exchange(frozen_until_, end) == end) return;
  frozen_.clear();
  for (const double point : method_.points)
    frozen_.push_back(equation_.at(std::lerp(time_, end, point), (time_ + end) / 2));
}

// The feedback is that of now, since Y and B must fit each other.
Matrix RadauStepper::closed_loop(double end, int stage) {
  freeze(end);
  Matrix inputs = equation_.ports_at(time_, (time_ + end) / 2).B, loop = frozen_[stage].A;
  add_product(loop, -1, inputs, tr(y_ * inputs));
  return loop;
}

// It serves where diffusion dominates the fast modes, since the slow ones converge in any frame.
bool RadauStepper::take_symmetric_frame(double end) {
  constexpr double kMostGrowth = 5;  // The diagonal overstates that of an A which is not normal.
  if (given_.graded_about < kInfinity || faint_growth_) return false;
  Matrix a = equation_.at(end, (time_ + end) / 2).A;
  if (norm(a - tr(a)) > norm(a + tr(a)) || !grows_less(a, kMostGrowth / horizon_)) return false;
  symmetrize(a);
  const SymmetricEigen modes = symmetric_eigen(std::move(a));
  change_frame(modes.vectors, diagonal(modes.values));
  return true;
}

// Only the first can be diagonal.
void RadauStepper::renew_frame(double end) {
  diagonal_ = triangle_.empty() && take_symmetric_frame(end);
  if (diagonal_) return;
  Schur schur = fast_first_schur(closed_loop(end, kStages - 1), given_.graded_about);
  // No slow mode may pass these, so they count as growing.
  int fast = 0;
  while (fast < k_ && std::abs(schur.values[fast]) > kHarmlessRange * given_.graded_about)
    schur.values[fast++] = kInfinity;
  // The leading columns span modes, so the little that Y has of one is not lost in larger entries.
  // Modes too close to be told apart stay where they are.
  unless_it_breaks_down([&] {
    move_to_front(schur, 0, {});
    if (faint_growth_) {
      move_faint_modes_to_front(schur, fast, y_ + (end - time_) * outer(tr(frozen_.back().C)));
    }
    return true;
  });
  change_frame(schur.q, std::move(schur.t));
}

void RadauStepper::change_frame(const Matrix& q, Matrix triangle) {
  y_ = congruence(q, y_);
  for (int i = 0; i < stages_.cols(); ++i)
    assign(stages_, 0, i, View(congruence(q, square(stages_, i)).data(), k_ * k_, 1, k_ * k_));
  frame_ = frame_ * q;
  probe_.rotate(q);
  triangle_ = std::move(triangle);
  equation_ = given_.in_basis(frame_);
  frozen_until_ = steps_in_frame_ = spare_iterations_ = 0;
}

// In the frame the diagonal has the real parts of the eigenvalues, as long as little has changed.
// They are computed only if both the closed loop and its change could let something grow.
double RadauStepper::growth_rate(double end) {
  if (triangle_.empty()) renew_frame(end);
  const double harmless = 0.25 / (end - time_);
  double most = 0;
  bool changed = false;
  for (const int stage : {kStages / 2, kStages - 1}) {
    const Matrix a = closed_loop(end, stage);
    if (grows_less(a, harmless) || grows_less(a - triangle_, harmless)) {
      for (int i = 0; i < k_; ++i) most = std::max(most, a(i, i));
    } else {
      changed = true;
      const double pole = given_.graded_about;
      for (const auto value : pole < kInfinity ? fast_first_schur(a, pole).values : eigenvalues(a))
        most = std::max(most, value.real());
    }
  }
  growing_ = most > harmless;
  if (growing_ && diagonal_) {
    renew_frame(end);
    return growth_rate(end);
  }
  if (growing_ && changed) renew_frame(end);
  return 2 * most;
}

// That of the last polynomial has none of the errors which fast modes would amplify.
Matrix RadauStepper::slope_after_jump(double end) const {
  const auto slope_beside = [&](double side) {
    const ReducedEquation frozen = equation_.at(time_, side);
    Matrix slope(k_, k_);
    add_slope(frozen, y_, y_ * frozen.B, slope.data());
    return slope;
  };
  const double before = time_ - length_ / 2, after = (time_ + end) / 2;
  if (stages_.empty()) return slope_beside(after);
  Matrix slope =
      copy(square(stages_ * ((1 / length_) * columns(method_.slopes, kStages - 1, 1)), 0));
  if (jumps(equation_, time_, before, after))
    add_scaled(slope, 1, slope_beside(after) - slope_beside(before));
  return slope;
}

// The polynomial is no guide far from its step, so a cubic stands in for it there.
Matrix RadauStepper::predicted_stages(double length) const {
  if (stages_.empty() || length > 5 * length_) return {k_ * k_, kStages};
  Matrix weights(kStages, kStages);
  std::vector<double> nodes{0, 1.0 / 3, 2.0 / 3, 1};
  if (length < 2.5 * length_) nodes.insert(nodes.end(), {0.1, 0.9});
  Matrix at_nodes;
  for (const double node : nodes) at_nodes = beside(at_nodes, method_.weights(node));
  for (int i = 0; i < kStages; ++i) {
    const double s = 1 + method_.points[i] * length / length_;
    assign(weights, 0, i, at_nodes * lagrange_weights(nodes, s) - method_.weights(1));
  }
  return stages_ * weights;
}

// They lower the tolerance for good, since what the iteration leaves shows in the next step. So
// they cannot shorten the steps without end where they see only noise.
void RadauStepper::follow_gauges(const Matrix& miss, const Matrix& y, const Tolerance& tolerance) {
  constexpr int kProbes = 8;
  const double rtol = tolerance.gauges->rtol, size = std::max(norm(y), tolerance.least_y);
  for (const Matrix& sketch : tolerance.gauges->sketches) {
    const Matrix probes = tr(frame_) * (tr(sketch) * pseudo_random(sketch.rows(), kProbes, 4));
    const auto seen = [&](const Matrix& a) {
      return norm(sketch * (frame_ * (a * probes))) / norm(a);
    };
    const double stretch = seen(miss) / seen(y);
    if (method_.error_constant * norm(miss) * stretch > rtol * size)
      gauged_rtol_ = std::min(gauged_rtol_, rtol / std::min(stretch, kMostStretch));
  }
}

RadauStepper::Sizes RadauStepper::allowed(const Matrix& stages, const Tolerance& tolerance) const {
  const double size = std::max(norm(y_ + square(stages, kStages - 1)), tolerance.least_y);
  // The peak is that of a smaller basis, and says nothing of a gain that has fallen by decades.
  constexpr double kMostAboveOwn = 30;
  const double inputs = norm(frozen_.back().B),
               own = std::max(norm(gains_.back()), tolerance.least_y * inputs);
  const double gain = std::max(std::clamp(tolerance.gain, own, kMostAboveOwn * own),
                               tolerance.noise() * size * inputs);
  return {tolerance.rtol * size,
          tolerance.gain > 0 && gain > 0 ? tolerance.rtol * gain : kInfinity};
}

Matrix RadauStepper::solve_in_schur_frame(double length, const Matrix& residuals) const {
  Matrix parts = residuals * method_.split;
  solve_shifted_lyapunov(triangle_, method_.eigenvalues[0].real() / length, parts.data());
  for (int j = 1; j < kStages; j += 2)
    solve_shifted_lyapunov(triangle_, method_.eigenvalues[(j + 1) / 2] / length, &parts(0, j));
  return parts * method_.join;
}

bool RadauStepper::solve_stages(double end, const Tolerance& tolerance, Matrix& stages) {
  const double length = end - time_;
  freeze(end);
  std::vector<Matrix> of_start, before(kStages);
  gains_.clear();
  for (int i = 0; i < kStages; ++i) {
    of_start.push_back(y_ * frozen_[i].B);
    gains_.push_back(of_start[i] + square(stages, i) * frozen_[i].B);
  }
  std::optional<DiagonalIteration> diagonal;
  if (diagonal_) diagonal.emplace(frozen_, triangle_, length);
  const Sizes any{1, norm(frozen_.back().B)};
  Sizes sizes{kInfinity}, limit = any;
  const auto improve = [&] {
    if (diagonal && sizes.y * any.over(limit) < kMostForSingle)
      return diagonal->repeat(before, gains_, stages);
    Matrix residuals = stages * ((-0.5 / length) * method_.slopes);
    for (int i = 0; i < kStages; ++i)
      add_slope(frozen_[i], y_ + square(stages, i), gains_[i], &residuals(0, i));
    if (diagonal) return diagonal->solve(residuals, stages);
    const Matrix change = solve_in_schur_frame(length, residuals);
    add_scaled(stages, 1, change);
    return column_norms(change);
  };
  for (int iteration = 1; iteration <= kMostIterations; ++iteration) {
    Sizes now{norm1(as_row(improve()))};
    if (!std::isfinite(now.y)) return false;
    for (int i = 0; i < kStages; ++i) {
      before[i] = std::exchange(gains_[i], of_start[i] + square(stages, i) * frozen_[i].B);
      now.gain = std::max(now.gain, norm(gains_[i] - before[i]));
    }

    // Both against the same size, which an iterate near zero would otherwise pass off as progress.
    limit = allowed(stages, tolerance);
    const double last = std::exchange(sizes, now).over(limit), change = now.over(limit);
    // A mode that is still faint takes up what the iteration leaves, so that must be rounding.
    const bool improves =
        (iteration == 1 || change < last / 2) && change * tolerance.rtol > kEpsilon;
    // So must that of a first step, which comes before the gauges have seen anything.
    if ((growing_ || faint_growth_ || stages_.empty()) && iteration < kMostIterations &&
        std::isfinite(change) && (improves || (iteration < kIterationsIfGrowing && change < 1)))
      continue;
    if (iteration > (diagonal_ ? kUsualIfDiagonal : kUsualIterations)) ++spare_iterations_;
    // The first iteration is judged by a memory of the last steps. It must fade, or errors that one
    // iteration no longer damps would go on from step to step, and keep them short.
    const double rate = contraction_ =
        iteration > 1 ? change / last : std::clamp(std::sqrt(contraction_), 1e-4, 0.9);
    if (change == 0 || (rate < 1 && change * rate / (1 - rate) <= kIterationShare)) return true;
    if (!std::isfinite(change)) return false;
    // What is left at a standstill this far below the tolerance is rounding.
    if (iteration > 1 && rate > 0.7 && change < 10 * kIterationShare) return true;
    if (iteration > 2 && change * std::pow(rate, kMostIterations - iteration) > kIterationShare)
      return false;
  }
  return false;
}

// Y is at most the solution without feedback, which cannot grow while the symmetric part of A does
// not let it. If A is constant, `growth_rate` has seen all that can.
std::optional<double> RadauStepper::try_probe(double end, const Tolerance& tolerance,
                                              const Matrix& stages) {
  if (equation_.A_terms.count() == 0) return 0;
  const auto harmless = [&](const ReducedEquation& e) { return grows_less(e.A, 1 / horizon_); };
  if (probe_.rise() == 1 && harmless(frozen_.front()) && harmless(frozen_.back())) return 0;
  std::vector<Matrix> loops;
  const auto add_loop = [&](const ReducedEquation& frozen, const Matrix& gain) {
    add_product(loops.emplace_back(frozen.A), -1, frozen.B, tr(gain));
  };
  for (int i = 0; i < kStages; ++i) add_loop(frozen_[i], gains_[i]);
  const ReducedEquation test =
      equation_.at(std::lerp(time_, end, RadauMethod::kTestPoint), (time_ + end) / 2);
  add_loop(test, (y_ + square(stages * method_.weights(RadauMethod::kTestPoint), 0)) * test.B);
  return probe_.try_step(end - time_, loops, triangle_, tolerance.rtol,
                         tolerance.faint_growth ? kContractionIfGrowing : kContraction);
}

// The polynomial should leave the start with the slope of the equation. What it misses by gives the
// error between the ends, of fast and slow modes alike.
std::optional<double> RadauStepper::try_step(double end, Tolerance tolerance) {
  const auto lower_tolerance = [&] {
    tolerance.rtol = std::clamp(gauged_rtol_, tolerance.rounding, tolerance.rtol);
  };
  lower_tolerance();
  const double length = end - time_;
  const bool reordered =
      std::exchange(faint_growth_, tolerance.faint_growth) != tolerance.faint_growth;
  if (triangle_.empty() || reordered || spare_iterations_ > kIterationsPerFrame) renew_frame(end);
  Matrix stages = predicted_stages(length);
  if (!solve_stages(end, tolerance, stages)) {
    // One failure may be that of a step which is too long anyway.
    if (diagonal_) spare_iterations_ += kIterationsPerFrame;
    if (steps_in_frame_ == 0 || diagonal_) return std::nullopt;
    renew_frame(end);
    stages = Matrix(k_ * k_, kStages);
    if (!solve_stages(end, tolerance, stages)) return std::nullopt;
  }
  // No iteration corrects a part that is not symmetric, and each prediction would amplify it.
  for (int i = 0; i < kStages; ++i) add_transpose(&stages(0, i), k_);
  scale(stages, 0.5);
  const Matrix y = y_ + square(stages, kStages - 1),
               miss = square(stages * method_.initial_slope, 0) - length * slope_after_jump(end);
  follow_gauges(miss, y, tolerance);
  lower_tolerance();
  const Sizes sizes{norm(miss), norm(miss * frozen_.back().B)};
  const double error_of_y = method_.error_constant * sizes.over(allowed(stages, tolerance));
  if (!(error_of_y <= 1)) return error_of_y;
  const std::optional<double> error_of_probe = try_probe(end, tolerance, stages);
  if (!error_of_probe && (steps_in_frame_ > 0 || diagonal_)) {
    renew_frame(end);
    return try_step(end, tolerance);
  }
  if (!error_of_probe || !(*error_of_probe <= 1)) return error_of_probe;
  y_ = y;
  if (!(norm(y_) < 1e150)) throw Breakdown("the solution overflows");
  stages_ = std::move(stages);
  time_ = end;
  length_ = length;
  ++steps_in_frame_;
  // A diagonal frame does not come back, so it is given up only for what lasts.
  if (diagonal_ && spare_iterations_ > 0) --spare_iterations_;
  return std::max(error_of_y, *error_of_probe);
}

Matrix RadauStepper::y(double t) const {
  if (t >= time_) return congruence(tr(frame_), y_);
  const Matrix change = stages_ * (method_.weights((t - start()) / length_) - method_.weights(1));
  return congruence(tr(frame_), y_ + square(change, 0));
}

Matrix RadauStepper::gain(double t, const ReducedEquation& frozen) const {
  const Matrix inputs = tr(frame_) * frozen.B;
  Matrix gain = y_ * inputs;
  if (t < time_) {
    const Matrix weights = method_.weights((t - start()) / length_) - method_.weights(1);
    for (int i = 0; i < kStages; ++i) add_product(gain, weights(i, 0), square(stages_, i), inputs);
  }
  gain = frame_ * gain;
  if (frozen.direct.rows() > 0) add_scaled(gain, 1, tr(frozen.direct));
  return gain;
}

}  // namespace pdre
