// Radau IIA with a simplified Newton iteration (Hairer and Wanner, Solving Ordinary Differential
// Equations II, section IV.8). Its last stage is the result, so fast modes follow the coefficients
// without lag. Methods that freeze the coefficients leave them an error of the first order.

#include "reduced/radau_stepper.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <map>
#include <utility>

#include "dense/factor.hpp"
#include "dense/graded_schur.hpp"
#include "dense/shifted_lyapunov.hpp"
#include "dense/single_precision.hpp"
#include "dense/sylvester.hpp"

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

void write_plus_transpose(const Matrix& half, double* result) {
  for (int j = 0; j < half.cols(); ++j) {
    for (int i = 0; i < half.rows(); ++i) *result++ = half(i, j) + half(j, i);
  }
}

// Y' in the place of `result`. Returns Y B.
Matrix write_slope(const ReducedEquation& frozen, const Matrix& y, double* result) {
  Matrix gain = y * frozen.B, half = y * frozen.A;
  add_product(half, 0.5, beside(gain, tr(frozen.C)), above(-1 * tr(gain), frozen.C));
  write_plus_transpose(half, result);
  return gain;
}

// An iteration leaves the residual that its change makes through all but the frame's triangle:
// through `rest` of A, and through the feedback. It brings `gain` up to date.
void write_residual_after(View change, const SinglePrecision& rest, const Matrix& inputs,
                          Matrix& gain, double* result) {
  const Matrix more = change * inputs;
  Matrix half = SinglePrecision(change) * rest;
  add_product(half, -1, more, tr(gain + 0.5 * View(more)));
  add_scaled(gain, 1, more);
  write_plus_transpose(half, result);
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

void RadauStepper::change_each(Matrix& stack, const auto& changed) const {
  for (int i = 0; i < stack.cols(); ++i) {
    const Matrix stage = changed(copy(square(stack, i)));
    assign(stack, 0, i, View(stage.data(), k_ * k_, 1, k_ * k_));
  }
}

// The feedback is that of now, since Y and B must fit each other.
Matrix RadauStepper::closed_loop(double end) const {
  const double side = (time_ + end) / 2;
  Matrix inputs = equation_.B;
  equation_.B_terms.add_to(inputs, time_, side);
  return equation_.at(end, side).A - inputs * tr(y_ * inputs);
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
  Schur schur = fast_first_schur(closed_loop(end), given_.graded_about);
  // No slow mode may pass these, so they count as growing.
  int fast = 0;
  while (fast < k_ && std::abs(schur.values[fast]) > kHarmlessRange * given_.graded_about)
    schur.values[fast++] = kInfinity;
  // The leading columns span modes, so the little that Y has of one is not lost in larger entries.
  // Modes too close to be told apart stay where they are.
  unless_it_breaks_down([&] {
    move_to_front(schur, 0, {});
    if (faint_growth_) {
      const Matrix outputs = equation_.at(end, (time_ + end) / 2).C;
      move_faint_modes_to_front(schur, fast, y_ + (end - time_) * View(outer(tr(outputs))));
    }
    return true;
  });
  change_frame(schur.q, std::move(schur.t));
}

void RadauStepper::change_frame(const Matrix& q, Matrix triangle) {
  y_ = congruence(q, y_);
  change_each(stages_, [&](const Matrix& stage) { return congruence(q, stage); });
  frame_ = frame_ * q;
  probe_.rotate(q);
  triangle_ = std::move(triangle);
  equation_ = given_.in_basis(frame_);
  steps_in_frame_ = spare_iterations_ = 0;
}

// In the frame the diagonal has the real parts of the eigenvalues, as long as little has changed.
// They are computed only if both the closed loop and its change could let something grow.
double RadauStepper::growth_rate(double end) {
  if (triangle_.empty()) renew_frame(end);
  const double harmless = 0.25 / (end - time_);
  double most = 0;
  bool changed = false;
  for (const double t : {(time_ + end) / 2, end}) {
    const Matrix a = closed_loop(t);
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
    Matrix slope(k_ * k_, 1);
    write_slope(equation_.at(time_, side), y_, slope.data());
    return slope;
  };
  const double before = time_ - length_ / 2, after = (time_ + end) / 2;
  if (stages_.empty()) return slope_beside(after);
  Matrix slope = (1 / length_) * View(stages_ * columns(method_.slopes, kStages - 1, 1));
  if (jumps(equation_, time_, before, after))
    add_scaled(slope, 1, slope_beside(after) - slope_beside(before));
  return slope;
}

// A polynomial of high degree is no guide far from its step, so a cubic stands in for it.
Matrix RadauStepper::predicted_stages(double length) const {
  if (stages_.empty() || length > 5 * length_) return {k_ * k_, kStages};
  Matrix weights(kStages, kStages);
  const std::vector<double> nodes{0, 1.0 / 3, 2.0 / 3, 1};
  Matrix at_nodes;
  for (const double node : nodes) at_nodes = beside(at_nodes, method_.weights(node));
  for (int i = 0; i < kStages; ++i) {
    const double s = 1 + method_.points[i] * length / length_;
    assign(weights, 0, i, at_nodes * lagrange_weights(nodes, s) - method_.weights(1));
  }
  return stages_ * weights;
}

RadauStepper::Sizes RadauStepper::allowed(const Matrix& stages, const Tolerance& tolerance) const {
  const Matrix y = y_ + square(stages, kStages - 1);
  const double size = std::max(norm(y), tolerance.least_y);
  // The peak is that of a smaller basis, and says nothing of a gain that has fallen by decades.
  constexpr double kMostAboveOwn = 30;
  const double own = std::max(norm(y * inputs_), tolerance.least_y * norm(inputs_));
  const double gain = std::max(std::clamp(tolerance.gain, own, kMostAboveOwn * own),
                               tolerance.noise() * size * norm(inputs_));
  return {tolerance.rtol * size,
          tolerance.gain > 0 && gain > 0 ? tolerance.rtol * gain : kInfinity};
}

RadauStepper::Sizes RadauStepper::sizes_of(View change) const {
  Sizes largest;
  for (int i = 0; i < change.cols; ++i) {
    const View one(columns(change, i, 1).data, k_, k_, k_);
    const double size = norm(one);
    if (!std::isfinite(size)) return {kInfinity, 0};
    largest = {std::max(largest.y, size), std::max(largest.gain, norm(one * inputs_))};
  }
  return largest;
}

void RadauStepper::solve_linearized(double length, Matrix& parts) const {
  std::vector<double> rates(k_);
  for (int i = 0; i < k_; ++i) rates[i] = triangle_(i, i);
  int column = 0;
  const auto solve = [&](auto shift) {
    if (diagonal_) return solve_shifted_lyapunov(rates, shift, &parts(0, column));
    solve_shifted_lyapunov(triangle_, shift, &parts(0, column));
  };
  for (const auto value : method_.eigenvalues) {
    value.imag() == 0 ? solve(value.real() / length) : solve(value / length);
    column += value.imag() == 0 ? 1 : 2;
  }
}

bool RadauStepper::solve_stages(double end, const Tolerance& tolerance, Matrix& stages) {
  const double length = end - time_;
  std::vector<ReducedEquation> frozen;
  for (const double point : method_.points)
    frozen.push_back(equation_.at(time_ + point * length, time_ + length / 2));
  inputs_ = frozen.back().B;
  Matrix residual(k_ * k_, kStages), changes = residual;
  std::vector<Matrix> gains(kStages);
  std::vector<SinglePrecision> rests;
  Sizes sizes, limit;
  for (int iteration = 1; iteration <= kMostIterations; ++iteration) {
    if (diagonal_ && iteration > 1 &&
        Sizes{sizes.y, sizes.y * norm(inputs_)}.over(limit) < kMostForSingle) {
      for (int i = 0; i < kStages; ++i) {
        if (std::ssize(rests) == i) rests.emplace_back(frozen[i].A - triangle_);
        write_residual_after(square(changes, i), rests[i], frozen[i].B, gains[i], &residual(0, i));
      }
    } else {
      for (int i = 0; i < kStages; ++i)
        gains[i] = write_slope(frozen[i], y_ + square(stages, i), &residual(0, i));
      add_product(residual, -1 / length, stages, method_.slopes);
    }
    Matrix parts = residual * method_.split;
    solve_linearized(length, parts);
    changes = parts * method_.join;
    add_scaled(stages, 1, changes);

    // Both against the same size, which an iterate near zero would otherwise pass off as progress.
    limit = allowed(stages, tolerance);
    const double last = sizes.over(limit);
    sizes = sizes_of(changes);
    const double change = sizes.over(limit);
    // A mode that is still faint takes up what the iteration leaves, so that must be rounding.
    const bool improves =
        (iteration == 1 || change < last / 2) && change * tolerance.rtol > kEpsilon;
    if ((growing_ || faint_growth_) && iteration < kMostIterations && std::isfinite(change) &&
        (improves || (iteration < kIterationsIfGrowing && change < 1)))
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
  const double length = end - time_, side = time_ + length / 2;
  const auto harmless = [&](double t) { return grows_less(equation_.at(t, side).A, 1 / horizon_); };
  if (probe_.rise() == 1 && harmless(time_) && harmless(end)) return 0;
  std::map<double, Matrix> loops;
  const auto loop = [&](double share, const Matrix& u) {
    if (!loops.contains(share)) {
      const ReducedEquation frozen = equation_.at(time_ + share * length, side);
      const Matrix gain = (y_ + square(stages * method_.weights(share), 0)) * frozen.B;
      loops[share] = frozen.A - frozen.B * tr(gain);
    }
    return tr(loops[share]) * u;
  };
  return probe_.try_step(length, loop, triangle_, tolerance.rtol,
                         tolerance.faint_growth ? kContractionIfGrowing : kContraction);
}

// The polynomial should leave the start with the slope of the equation. What it misses by gives the
// error between the ends, of fast and slow modes alike.
std::optional<double> RadauStepper::try_step(double end, const Tolerance& tolerance) {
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
  change_each(stages, [](Matrix stage) {
    symmetrize(stage);
    return stage;
  });
  const Matrix miss = stages * method_.initial_slope - length * View(slope_after_jump(end));
  const double error_of_y =
      method_.error_constant * sizes_of(miss).over(allowed(stages, tolerance));
  if (!(error_of_y <= 1)) return error_of_y;
  const std::optional<double> error_of_probe = try_probe(end, tolerance, stages);
  if (!error_of_probe && (steps_in_frame_ > 0 || diagonal_)) {
    renew_frame(end);
    return try_step(end, tolerance);
  }
  if (!error_of_probe || !(*error_of_probe <= 1)) return error_of_probe;
  add_scaled(y_, 1, square(stages, kStages - 1));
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
