#include "solvers/projection/compression.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "dense/factor.hpp"

namespace pdre {
namespace {

// A smaller saving does not repay the product of the basis with P.
constexpr double kMostKept = 0.85;

// A factor of a sum of terms w z zᵀ, which are never formed.
class SumOfFactors {
 public:
  explicit SumOfFactors(int size) : size_(size) {}

  void add(View z, double weight) {
    constexpr int kMostSquares = 8;
    const Matrix term = std::sqrt(weight) * z;
    entries_.insert(entries_.end(), term.data(), term.data() + term.size());
    if ((columns_ += z.cols) > kMostSquares * size_) add(take(), 1);
  }

  /// No wider than square. The sum is zero afterwards.
  Matrix take() {
    const Matrix all(size_, std::exchange(columns_, 0), std::exchange(entries_, {}));
    return copy(tr(triangular_factor(copy(tr(all)))));
  }

 private:
  int size_, columns_ = 0;
  std::vector<double> entries_;
};

}  // namespace

Compression::Compression(const Samples& samples, const Accuracy& accuracy, Matrix columns)
    : projection_(samples.projection),
      floors_(samples, accuracy),
      // The times between the samples need a margin.
      allowed_(0.4 * Accuracy::kCompressionShare * accuracy.rtol),
      ill_conditioned_(samples.truncation == Truncation::careful ||
                       (samples.values.back().factor_part() &&
                        samples.truncation_error() > Accuracy::kTruncationShare * accuracy.rtol)) {
  use(std::move(columns));
}

Compression::Compression(const Samples& samples, const Accuracy& accuracy, double early_error)
    : Compression(samples, accuracy, Matrix(samples.projection.size(), 0)) {
  // With the inputs in its range, P loses of the gain only what it loses of the range of Y.
  int rank = 0;
  const ReducedModel& model = projection_.model;
  const Symmetric initial =
      projection_.target->needed(Symmetric::of_factor(model.equation.Z0), model.B);
  const Matrix q =
      completed_range(beside(beside(initial.factor(), model.B), model.equation.disturbance), rank);
  p_ = resized(q, q.rows(), rank);
  std::vector<Wanted> wanted;
  for (auto i = std::ssize(samples.times) - 1; i >= 0; --i) {
    const double time = samples.times[i];
    wanted.push_back({samples.values[i], samples.sketches[i], time,
                      std::max(allowed_, accuracy.counts(time) ? 0 : 0.5 * early_error)});
  }
  // In a graded Y the mere mixing of the columns may lose too much.
  if (!cover(wanted, kMostKept) || p_.cols() == p_.rows()) use(identity(p_.rows()));
}

void Compression::use(Matrix columns) {
  p_ = std::move(columns);
  compressed_.reset();
  if (!is_identity(p_)) compressed_ = projection_.in_basis(p_);
  kept_ = Follower(p_);
  kept_x_ = Follower(tr(p_) * tr(projection_.state_sketch));
}

// P, and then the directions outside it in which the sum of all Y/‖Y‖ is large. Those at the
// tolerance would be lost in the rounding of that sum, so it is formed from factors where there are
// any.
Matrix Compression::ranked_directions(const std::vector<Wanted>& wanted) const {
  const int k = p_.rows();
  const auto weight_of = [](double size) { return size > 1e-280 ? 1 / size : 0; };
  SumOfFactors factors(k);
  Matrix matrices(k, k);
  double heaviest = 0;
  for (const Wanted& one : wanted) {
    if (const auto& gain = one.y.gain)
      factors.add(gain->value, weight_of(std::pow(norm(gain->value), 2)));
    const Symmetric y = projection_.target->needed(one.y, projection_.model.B);
    const Matrix z = y.factor_part().value_or(Matrix(k, 0));
    const double weight = weight_of(y.factored() ? std::pow(norm(z), 2) : one.whole.size);
    // A rise is part of each later Y, whose matrix holds nothing else.
    const bool rises = y.matrix_part() && one.y.increment;
    const int rise = rises ? one.y.increment->rise : 0;
    heaviest = std::max(heaviest, weight);
    factors.add(pdre::columns(z, 0, rise), heaviest);
    factors.add(pdre::columns(z, rise, z.cols() - rise), weight);
    if (y.matrix_part() && (!rises || &one == &wanted.back()))
      add_scaled(matrices, weight, *y.matrix_part());
  }
  factors.add(graded_factor(matrices, kEpsilon), 1);
  Matrix outside = factors.take();
  add_product(outside, -1, p_, tr(p_) * outside);
  Matrix ranked = orthonormal_columns(resized(beside(p_, compress_factor(outside, 0)), k, k));
  assign(ranked, 0, 0, p_);
  return ranked;
}

bool Compression::cover(const std::vector<Wanted>& wanted, double most_kept) {
  const int k = p_.rows();
  int count = p_.cols();
  const Matrix ranked = ranked_directions(wanted);
  const auto extended = [&](const Projection& narrower, int from, int to) {
    const View p = pdre::columns(ranked, from, to - from);
    Projection sum = projection_.in_basis(p).in_basis(tr(p));
    add_scaled(sum.state_sketch, 1, narrower.state_sketch);
    add_scaled(sum.gain_sketch, 1, narrower.gain_sketch);
    add_scaled(sum.model.B, 1, narrower.model.B);
    add_scaled(sum.model.equation.B, 1, narrower.model.equation.B);
    return sum;
  };
  const int most = std::clamp(static_cast<int>(most_kept * k), count, ranked.cols()),
            grain = std::max(1, k / 50);
  Projection present = projection_.in_basis(p_).in_basis(tr(p_));
  const auto add_columns_for = [&](const Wanted& one) {
    const auto fits = [&](const Projection& kept) {
      return floors_.error(one.time, one.whole, sketch_of(one.y, kept)) <= one.allowed;
    };
    // The steps double until one is enough, and then halve.
    for (int step = grain, enough = fits(present) ? count : k + 1; count < enough; step *= 2) {
      if (count == most) return false;
      const int width =
          std::min({count + step, std::max((count + enough) / 2, count + grain), enough, most});
      Projection wider = extended(present, count, width);
      if (width < enough && fits(wider)) {
        enough = width;
      } else {
        present = std::move(wider);
        count = width;
      }
    }
    return true;
  };
  // The first time and the last need the most.
  const bool covered =
      add_columns_for(wanted.back()) && std::ranges::all_of(wanted, add_columns_for);
  use(resized(ranked, k, count));
  return covered;
}

// Multiples of the golden ratio never repeat a phase.
void Compression::confirm(const Samples& samples, const Dynamics& dynamics,
                          const Accuracy& accuracy, double highest_frequency) {
  constexpr int kMostRounds = 3;
  for (int round = 1; round <= kMostRounds && p_.cols() < p_.rows(); ++round) {
    // Two samples are an eighth of their time apart, or more.
    const double factor = 1 - std::fmod(round * std::numbers::phi, 1) / 8;
    std::vector<double> times;
    for (const double time : samples.times) {
      if (time * highest_frequency > 1 && accuracy.counts(factor * time))
        times.push_back(factor * time);
    }
    if (times.empty()) return;
    const Samples others =
        take_samples(projection_, dynamics, times, kInfinity, {.truncation = samples.truncation});
    if (!others.solved()) break;
    std::vector<Wanted> wanted;
    const Projection kept = compressed_.value().in_basis(tr(p_));
    bool holds = true;
    for (auto i = std::ssize(times) - 1; i >= 0; --i) {
      wanted.push_back({others.values[i], others.sketches[i], times[i], allowed_});
      holds =
          holds && floors_.error(times[i], others.sketches[i], sketch_of(others.values[i], kept)) <=
                       Accuracy::kCompressionShare * accuracy.rtol;
    }
    if (holds) return;
    if (!cover(wanted, kMostKept)) break;
  }
  use(identity(p_.rows()));
}

void Compression::widen(const Value& y, const Sketch& whole, double time) {
  if (p_.cols() == p_.rows()) return use(p_);
  cover({{y, whole, time, allowed_}}, 1);
}

// A result holds Y whole. Where that can cost digits, the sketch is of the whole matrix.
Compression::Kept Compression::keep(const Value& y, const Sketch& whole) {
  if (!compressed_ && !ill_conditioned_) return {y, whole};
  Value kept = compressed_ ? kept_(y) : y;
  if (ill_conditioned_) kept = {Symmetric::of_matrix(kept.whole()), kept.gain};
  Sketch sketch = sketch_of(kept, compressed_ ? *compressed_ : projection_, kept_x_(kept).whole());
  return {std::move(kept), std::move(sketch)};
}

}  // namespace pdre
