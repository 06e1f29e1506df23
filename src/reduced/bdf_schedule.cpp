#include "reduced/bdf_schedule.hpp"

#include <algorithm>
#include <cmath>
#include <string>

#include "dense/factor.hpp"
#include "pdre/error.hpp"

namespace pdre {
namespace {

constexpr int kMaxSteps = 5'000'000;

void require_few_enough(double steps) {
  if (steps <= kMaxSteps) return;
  throw InputError("-dre_dt asks for more than " + std::to_string(kMaxSteps) + " time steps");
}

// The values at 0 of the Lagrange polynomials for the first `count` nodes.
std::vector<double> lagrange_weights(const std::vector<double>& nodes, std::size_t count) {
  std::vector<double> weights(count, 1.0);
  for (std::size_t j = 0; j < count; ++j) {
    for (std::size_t i = 0; i < count; ++i) {
      if (i != j) weights[j] *= nodes[i] / (nodes[i] - nodes[j]);
    }
  }
  return weights;
}

class Scheduler {
 public:
  Scheduler(const BdfSettings& settings, double horizon) : settings_(settings), horizon_(horizon) {}

  void add_interval(double begin, double end, int stored) {
    const std::vector<double>& own = settings_.interval_dt;
    const int count =
        equal_step_count(end - begin, own.empty() ? settings_.dt : own.at(stored - 1));
    // Intervals that differ by rounding alone share their step, and so their coefficients.
    if (std::abs(count * h_ - (end - begin)) > 4 * kEpsilon * end) h_ = (end - begin) / count;
    for (int i = 0; i < count; ++i) add_pieces(begin + i * h_);
    steps_.back().time = end;
    steps_.back().stored = stored;
  }

  std::vector<BdfStep> take() { return std::move(steps_); }

 private:
  // Covers one step h by pieces h/2^j, so that few different lengths occur.
  void add_pieces(double begin) {
    for (double done = 0; done < 1;) {
      const double longest = longest_step(begin + done * h_) * (1 + 1e-9);
      if (!(longest > 0)) throw Breakdown("the initial value is too large for a BDF start");
      double piece = 1;
      while (piece * h_ > longest || std::fmod(done, piece) != 0) piece /= 2;
      done += piece;
      add_step(piece * h_, begin + done * h_);
    }
  }

  void add_step(double length, double end) {
    require_few_enough(static_cast<double>(steps_.size()));
    const auto order = static_cast<std::size_t>(settings_.order);
    lengths_.insert(lengths_.begin(), length);
    if (lengths_.size() > order + 1) lengths_.pop_back();
    steps_.push_back(bdf_coefficients(lengths_, order));
    steps_.back().time = end;
  }

  double longest_step(double t) const {
    const int order = settings_.order;
    if (order == 1) return h_;
    // The first step has order 1. This keeps its error below that of the others.
    if (lengths_.empty()) return resolving_step(0) * std::pow(h_ / horizon_, order / 2.0 - 1) / 8;
    // Doubling at most once in `order` steps keeps the formulas zero-stable.
    const auto recent = std::min<std::ptrdiff_t>(order, std::ssize(lengths_));
    const double shortest = *std::min_element(lengths_.begin(), lengths_.begin() + recent);
    return std::min(2 * shortest, resolving_step(t));
  }

  // A large initial value falls like 1/(t + 1/rate). Steps beyond a fraction of that time scale may
  // have no real solution, and the order shows only if they shrink with h, as the power law does.
  double resolving_step(double t) const {
    if (settings_.initial_rate == 0) return h_;
    const double time_scale = t + 1 / settings_.initial_rate;
    const double exponent = settings_.order / (settings_.order + 1.0);
    return std::min({h_, time_scale / 4, h_ * std::pow(8 * time_scale / horizon_, exponent)});
  }

  const BdfSettings& settings_;
  double horizon_;
  double h_ = 0;
  std::vector<double> lengths_;  // Of the last steps, newest first.
  std::vector<BdfStep> steps_;
};

}  // namespace

BdfStep bdf_coefficients(const std::vector<double>& lengths, std::size_t order) {
  std::vector<double> ages;  // Of the earlier values, in units of this step.
  ages.reserve(lengths.size());
  for (const double length : lengths) {
    ages.push_back((ages.empty() ? 0 : ages.back()) + length / lengths.front());
  }
  BdfStep step;
  step.extrapolation = lagrange_weights(ages, ages.size());
  step.alpha = lagrange_weights(ages, std::min(order, ages.size()));
  double inverse_beta = 0;
  for (std::size_t i = 0; i < step.alpha.size(); ++i) inverse_beta += 1 / ages[i];
  for (std::size_t i = 0; i < step.alpha.size(); ++i) step.alpha[i] /= ages[i] * inverse_beta;
  step.h_beta = lengths.front() / inverse_beta;
  return step;
}

int equal_step_count(double length, double dt) {
  if (dt == 0) return 1;
  const double count = std::ceil(length / dt * (1 - 1e-9));
  require_few_enough(count);
  return std::max(1, static_cast<int>(count));
}

std::vector<BdfStep> bdf_schedule(const BdfSettings& settings, const std::vector<double>& times) {
  if (times.size() < 2) return {};
  if (settings.dt > 0) require_few_enough(times.back() / settings.dt);
  Scheduler scheduler(settings, times.back());
  for (int i = 1; i < std::ssize(times); ++i) scheduler.add_interval(times[i - 1], times[i], i);
  return scheduler.take();
}

double initial_rate(View bt_z0) { return std::pow(norm2(bt_z0), 2); }

}  // namespace pdre
