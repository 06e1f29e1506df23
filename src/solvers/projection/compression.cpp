#include "solvers/projection/compression.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "dense/factor.hpp"

namespace pdre {
namespace {

// A smaller saving does not repay the product of the basis with P.
constexpr double kMostKept = 0.9;

}  // namespace

Compression::Compression(const Samples& samples, const Accuracy& accuracy, Matrix columns)
    : projection_(samples.projection),
      floors_(samples, accuracy),
      // The times between the samples need a margin.
      allowed_(0.4 * Accuracy::kCompressionShare * accuracy.rtol),
      ill_conditioned_(samples.truncation == Truncation::careful ||
                       samples.harmless_amplification > 0) {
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
  kept_.reset();
}

// The directions outside P in which some Y is large come first.
bool Compression::cover(const std::vector<Wanted>& wanted, double most_kept) {
  const int k = p_.rows();
  int count = 0;
  const Matrix q = completed_range(p_, count);
  const View rest = pdre::columns(q, count, k - count);
  Matrix sum(k, k), gains(k, 0);
  const auto add_range = [&](const Matrix& z) {
    if (!(norm(z) > 1e-140)) return;
    if (z.cols() <= projection_.model.B.cols())
      gains = beside(gains, (1 / norm(z)) * z);
    else
      add_scaled(sum, 1, outer((1 / norm(z)) * z));
  };
  for (const Wanted& one : wanted) {
    if (one.y.gain) add_range(one.y.gain->value);
    const Symmetric needed = projection_.target->needed(one.y, projection_.model.B);
    if (needed.factored()) {
      add_range(needed.factor());
    } else if (const Matrix y = needed.whole(); norm(y) > 1e-280) {
      add_scaled(sum, 1 / norm(y), y);
    }
  }
  // Gains alone are few columns, and need not lose half their digits by being squared.
  const Matrix ranked =
      beside(p_, rest * (norm(sum) == 0 && gains.cols() > 0
                             ? svd(tr(rest) * gains).u
                             : symmetric_eigen(tr(rest) * (sum + outer(gains)) * rest).vectors));
  const auto through = [&](int width) {
    const View p = pdre::columns(ranked, 0, width);
    return projection_.in_basis(p).in_basis(tr(p));
  };
  const int most = std::clamp(static_cast<int>(most_kept * k), count, ranked.cols()),
            grain = std::max(1, k / 50);
  Projection present = through(count);
  bool covered = true;
  for (const Wanted& one : wanted) {
    const auto fits = [&](const Projection& kept) {
      return floors_.error(one.time, one.whole, sketch_of(one.y, kept)) <= one.allowed;
    };
    if (fits(present)) continue;
    int too_few = count;
    for (int more = grain; covered; more *= 2) {
      count = std::min(most, too_few + more);
      if (fits(present = through(count))) break;
      covered = (too_few = count) < most;
    }
    if (!covered) break;
    while (count - too_few > grain) {
      const int middle = (count + too_few) / 2;
      Projection narrower = through(middle);
      (fits(narrower) ? count : too_few) = middle;
      if (count == middle) present = std::move(narrower);
    }
  }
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
  kept_.reset();
  if (p_.cols() < p_.rows()) cover({{y, whole, time, allowed_}}, 1);
}

// A result holds Y whole. Where that can cost digits, the sketch is of the whole matrix.
Compression::Kept Compression::keep(const Value& y) const {
  Value kept = compressed_ ? y.in_basis(p_) : y;
  if (ill_conditioned_) kept = {Symmetric::of_matrix(kept.whole()), kept.gain};
  Sketch sketch = sketch_of(kept, compressed_ ? *compressed_ : projection_);
  return {static_cast<Symmetric&&>(kept), std::move(sketch)};
}

Compression::Kept Compression::keep_next(const Value& y, const Sketch& whole) {
  if (!compressed_ && !ill_conditioned_)
    return {y.increment ? Symmetric::of_matrix(y.whole()) : Symmetric(y), whole};
  if (!y.increment) {
    kept_.reset();
    return keep(y);
  }
  const Projection& projection = compressed_ ? *compressed_ : projection_;
  if (!kept_) {
    kept_.emplace(p_);
    kept_x_.emplace(p_ * tr(projection.state_sketch));
  }
  Value kept(Symmetric::of_matrix(compressed_ ? (*kept_)(y) : y.whole()));
  Sketch sketch =
      ill_conditioned_ ? sketch_of(kept, projection) : sketch_of(kept, projection, (*kept_x_)(y));
  return {static_cast<Symmetric&&>(kept), std::move(sketch)};
}

}  // namespace pdre
