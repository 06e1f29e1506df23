#include <algorithm>
#include <cmath>
#include <utility>

#include "dense/factor.hpp"
#include "reduced/dynamics.hpp"
#include "reduced/trajectory.hpp"

namespace pdre {
namespace {

// What a long holds.
constexpr double kMostSteps = 0x1p60;

// The step of which all times are whole multiples from `start`, or 0 if there is none.
double common_step(double start, const std::vector<double>& times) {
  double shortest = kInfinity, previous = start;
  for (const double time : times) {
    if (time > previous) shortest = std::min(shortest, time - previous);
    previous = time;
  }
  // The first time need not be a multiple of the later gaps.
  const double span = times.back() - start;
  for (double parts = 1; parts <= 1 << 12; parts *= 2) {
    const double count = std::round(parts * span / shortest), step = span / count;
    if (!(count >= 1 && count < kMostSteps)) break;
    const auto on_grid = [&](double time) {
      return std::abs(std::remainder(time - start, step)) <= 8 * kEpsilon * time;
    };
    if (std::ranges::all_of(times, on_grid)) return step;
  }
  return 0;
}

class ExactIntegration : public Integration {
 public:
  ExactIntegration(const ReducedEquation& equation, const std::vector<double>& times,
                   const IntegrationHints& hints)
      : times_(times.begin() + hints.done, times.end()),
        now_(hints.done > 0 ? times[hints.done - 1] : 0),
        z_(hints.done > 0 ? hints.saved.at("factor") : equation.Z0),
        quit_if_unstable_(hints.quit_if_unstable) {
    if (times_.empty() || times_.back() <= now_ || equation.size() == 0) return;
    step_ = common_step(now_, times_);
    const NamedMatrices& known = hints.known;
    const double ratio = known.contains("step") ? step_ / known.at("step")(0, 0) : 0;
    if (const int halvings = std::ilogb(1.5 * ratio);
        halvings >= 0 && std::abs(std::ldexp(ratio, -halvings) - 1) <= 4 * kEpsilon) {
      flow_.emplace(equation, step_, hints.truncation,
                    FlowMap{{known.at("offset"), entries_of(known.at("unit"))},
                            known.at("L"),
                            known.at("Z"),
                            needed_states(equation),
                            known.at("Lw")},
                    halvings);
    } else {
      flow_.emplace(equation, step_ > 0 ? step_ : times_.back() - now_, hints.truncation,
                    step_ == 0, hints.variant);
    }
    flow_->remember(hints.later_step);
    flow_->limit_strides(times_.back());
    if (step_ == 0) return;
    std::vector<long> counts;
    long count = 0;
    double before = now_;
    for (const double time : times_)
      counts.push_back(count += std::lround((time - std::exchange(before, time)) / step_));
    // Up to the later step the Flow's maps serve that Integration too. Y is still thin there,
    // unless the step is a large part of the horizon.
    constexpr double kEarlyPart = 64;
    const double least_stride = 0.99 * std::min(hints.later_step / step_, count / kEarlyPart);
    trajectory_.emplace(*flow_, z_, std::move(counts), least_stride);
  }

  std::optional<Value> advance() override {
    // A stable equation takes one or two operations for each sample.
    constexpr double kMostOperationsPerTime = 40;
    const double time = times_.at(index_++), duration = time - std::exchange(now_, time);
    if (!flow_) return Symmetric::of_factor(z_);
    if (!trajectory_) z_ = flow_->advance_by(std::move(z_), duration);
    Value y = trajectory_ ? trajectory_->next() : Value(Symmetric::of_factor(z_));
    time_by_flow_ = y.increment ? 0 : time;
    if (quit_if_unstable_ && flow_->operations() > kMostOperationsPerTime * std::ssize(times_))
      throw Breakdown("the projected equation is too unstable");
    return y;
  }

  bool can_skip() const override { return flow_ && !(trajectory_ && flow_->allows_increments()); }
  void skip(int count) override {
    index_ += count;
    if (trajectory_) trajectory_->skip(count);
  }

  NamedMatrices known() const override {
    if (!flow_) return {};
    const auto [map, step] = flow_->remembered();
    if (map == nullptr) return {};
    return {{"step", {{step}}},
            {"offset", map->F.offset},
            {"unit", as_row(map->F.unit)},
            {"L", map->L},
            {"Z", map->Z},
            {"Lw", map->Lw}};
  }
  NamedMatrices state() const override {
    return {{"factor", trajectory_ ? trajectory_->factor() : z_}};
  }
  double amplification() const override {
    return std::max(flow_ ? flow_->amplification(time_by_flow_) : 1,
                    trajectory_ ? trajectory_->amplification() : 1);
  }

 private:
  std::vector<double> times_;
  std::size_t index_ = 0;
  double now_;
  Matrix z_;
  bool quit_if_unstable_;
  double step_ = 0, time_by_flow_ = 0;
  std::optional<Flow> flow_;
  std::optional<Trajectory> trajectory_;  ///< If the times lie on a grid.
};

}  // namespace

std::unique_ptr<Integration> ExactDynamics::integrate(const ReducedEquation& equation,
                                                      std::vector<double> times,
                                                      const IntegrationHints& hints) const {
  return std::make_unique<ExactIntegration>(equation, times, hints);
}

std::optional<Matrix> ExactDynamics::residual(const ReducedEquation& equation, const Matrix& y,
                                              View p) const {
  if (p.cols == p.rows) return Matrix(p.rows, p.rows);
  // The slope at the compressed Y, less the compressed slope at Y.
  const Matrix yp = y * p, core = tr(p) * yp, pt_b = tr(p) * equation.B;
  const Matrix half = (tr(equation.A) * p * core - p * (tr(equation.A * p) * yp)) * tr(p);
  const auto kept = [&](View x) { return p * (tr(p) * x); };
  return half + tr(half) + outer(beside(tr(equation.C), kept(y * equation.B))) -
         outer(beside(kept(tr(equation.C)), p * (core * pt_b)));
}

// Four for each doubling of the time, from the time scale of the fastest mode on. A solution that
// starts at zero only ever grows, so it needs few before the first stored time.
std::vector<double> ExactDynamics::sample_times(const std::vector<double>& stored_times,
                                                double fastest_rate, bool starts_at_zero) const {
  constexpr double kSame = 1e-9;
  const double first = stored_times.at(1);
  // On a uniform grid the strides are powers of two, which the flow takes in one operation. Each
  // divides the rest of the horizon, so none is shorter than the one before it.
  const auto after = [&](double t) {
    if (starts_at_zero && t < first) return std::min(8 * t, t < first / 2 ? first / 2 : first);
    const double left = std::round((stored_times.back() - t) / first);
    double stride = std::ldexp(1, std::ilogb(t / first * (1 + kSame)) - 2);
    if (stride > 1 && std::fmod(left, stride) != 0) stride /= 2;
    return t + stride * first;
  };
  const double octaves = std::max(
      std::log2(first * std::min(fastest_rate, kMostSteps / 8 / stored_times.back())), 3.0);
  std::vector<double> times{std::ldexp(first, -static_cast<int>(octaves))};
  for (std::size_t i = 1; i < stored_times.size(); ++i) {
    const double stored = stored_times[i];
    const bool fills_gaps = i == 1 || !starts_at_zero;
    while (fills_gaps && after(times.back()) < stored * (1 - kSame)) {
      times.push_back(after(times.back()));
    }
    if (i == 1 || i + 1 == stored_times.size() || stored >= after(times.back()) * (1 - kSame)) {
      times.push_back(stored);
    }
  }
  return times;
}

std::string ExactDynamics::failure(const Obstacle& /*obstacle*/, bool basis_may_grow) const {
  return basis_may_grow
             ? "the projected solution overflows before the final time. Allow a larger basis with "
               "-dre_max_it or -dre_max_columns, or shorten the horizon"
             : "the solution overflows before the final time: the model has an unstable mode that "
               "the inputs do not reach. Shorten the horizon";
}

}  // namespace pdre
