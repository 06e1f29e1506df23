#include "reduced/split_stepper.hpp"

#include <algorithm>
#include <cmath>

#include "dense/factor.hpp"

namespace pdre {
namespace {

// The ends of the steps are about so much more accurate than their tolerance, so the base may rise
// and fall by this factor. A fall is only noticed once it has happened, and gets less.
constexpr double kHarmless = 1e3, kHarmlessFall = 100;

// bᵀy b for each column b.
std::vector<double> along(const Matrix& y, const Matrix& inputs) {
  const Matrix products = tr(inputs) * y * inputs;
  std::vector<double> values(inputs.cols());
  for (int j = 0; j < inputs.cols(); ++j) values[j] = products(j, j);
  return values;
}

}  // namespace

SplitStepper::SplitStepper(const ReducedEquation& equation, const NamedMatrices& saved)
    : equation_(equation),
      inputs_(beside(equation.B, equation.B_terms.terms)),
      source_(std::pow(norm(equation.C) + norm(equation.C_terms.terms), 2)),
      least_kept_((std::sqrt(source_) + 1 / (norm(inputs_) * equation.corners().back())) /
                  norm(inputs_)),
      limit_(kHarmless * least_kept_) {
  const int k = equation.size();
  if (saved.contains("time")) {
    restarted_ = saved.at("time")(0, 0);
    restart(saved.at("y"), saved.contains("excess") ? saved.at("excess") : Matrix());
  } else if (std::pow(norm(equation.Z0), 2) > limit_) {
    restart(Matrix(k, k), equation.Z0);
  } else {
    restart(outer(equation.Z0), {});
  }
}

void SplitStepper::restart(Matrix y, const Matrix& z) {
  if (base_) restarted_ = time();
  peaks_.assign(inputs_.cols(), 0);
  base_.emplace(equation_, restarted_, std::move(y));
  excess_.reset();
  if (z.cols() > 0) excess_.emplace(equation_, restarted_, z);
}

// It has fallen far, or inputs that come in with this step will make it fall at once.
bool SplitStepper::collapses(double end) {
  const double now = time(), length = end - now;
  const Matrix y = base_->y(now);
  const std::vector<double> values = along(y, inputs_),
                            before = along(y, equation_.ports_at(now, now - length / 2).B),
                            after = along(y, equation_.ports_at(end, now + length / 2).B);
  bool result = false;
  for (std::size_t j = 0; j < values.size(); ++j) {
    peaks_[j] = std::max(peaks_[j], values[j]);
    result |= peaks_[j] > kHarmlessFall * std::max(values[j], 1 / length);
  }
  for (std::size_t j = 0; j < after.size(); ++j)
    result |= after[j] > kHarmlessFall * std::max(before[j], 1 / length);
  return result;
}

bool SplitStepper::divide(double end) {
  const double now = time(), size = base_->size_of_y();
  const int k = equation_.size();
  const Matrix z = excess_ ? excess_->factor(now) : Matrix(k, 0);
  // A mode that grows out of the rounding errors of Y may have their sign, and feedback would then
  // drive it to infinity. With either sign it is wrong, as the error estimate will find.
  const ReducedEquation frozen{{}, equation_.ports_at(now, (now + end) / 2).B, {}, {}};
  const Matrix gain = base_->gain(now, frozen);
  for (int j = 0; j < gain.cols(); ++j) {
    constexpr double kNotable = 0.02;
    if ((tr(columns(frozen.B, j, 1)) * columns(gain, j, 1))(0, 0) * (end - now) > -kNotable ||
        now == restarted_)
      continue;
    restart(outer(Symmetric::of_matrix(base_->y(now)).factor()), z);
    return true;
  }
  // No dissipative model grows faster than its source.
  const bool grown = size > std::max(limit_, kHarmless * source_ * (now - restarted_));
  if (grown || (size > kHarmless * least_kept_ && collapses(end))) {
    // Each division costs tens of steps, so a Y that stays large must not call for one for ever.
    if (grown) limit_ = 2 * size;
    restart(Matrix(k, k), beside(z, graded_factor(base_->y(now), k * kEpsilon)));
    return true;
  }
  if (!excess_ || std::pow(norm(z), 2) > std::max(size, kHarmlessFall * least_kept_)) return false;
  const Matrix y = base_->y(now);
  const std::vector<double> of_base = along(y, inputs_), of_excess = along(outer(z), inputs_);
  for (std::size_t j = 0; j < of_base.size() && size > kHarmlessFall * least_kept_; ++j) {
    if (of_excess[j] > std::max(of_base[j], kEpsilon * size * std::pow(norm(inputs_), 2)))
      return false;
  }
  restart(y + outer(z), {});
  limit_ = std::max(kHarmless * least_kept_, 10 * base_->size_of_y());
  return true;
}

std::optional<double> SplitStepper::try_step(double end, const Tolerance& tolerance) {
  if (!excess_) return base_->try_step(end, tolerance);
  // The errors of the base need be no smaller than those of the least that the sum may fall to.
  Tolerance own = tolerance;
  own.least_y = std::max(tolerance.least_y, std::min(size_of_y(), least_kept_));
  RadauStepper next = *base_;
  const std::optional<double> of_base = next.try_step(end, own);
  if (!of_base || !(*of_base <= 1)) return of_base;
  const double of_excess = excess_->try_step(next, own);
  if (of_excess <= 1) base_.emplace(std::move(next));
  return std::max(of_excess, *of_base);
}

double SplitStepper::feedback_rate() const {
  const double inputs = norm(inputs_);
  return inputs * (std::sqrt(source_) + inputs * base_->size_of_y());
}

double SplitStepper::size_of_y() const {
  return base_->size_of_y() + (excess_ ? std::pow(norm(excess_->factor(time())), 2) : 0);
}

Symmetric SplitStepper::y(double t) const {
  return Symmetric::of_matrix(excess_ ? base_->y(t) + outer(excess_->factor(t)) : base_->y(t));
}

Gain SplitStepper::gain(double t, const ReducedEquation& frozen) const {
  const Matrix z = excess_ ? excess_->factor(t) : Matrix(equation_.size(), 0);
  return {base_->gain(t, frozen) + z * (tr(z) * frozen.B),
          (base_->size_of_y() + std::pow(norm(z), 2)) * norm(frozen.B) + norm(frozen.direct)};
}

NamedMatrices SplitStepper::state(double t) const {
  NamedMatrices state{{"time", Matrix{{t}}}, {"y", base_->y(t)}};
  if (excess_) state["excess"] = excess_->factor(t);
  return state;
}

}  // namespace pdre
