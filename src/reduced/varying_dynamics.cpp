// The differential equation with coefficients that change in time: where its steps end, and how
// long they are. docs/time.md has the method.

#include <algorithm>
#include <cmath>

#include "dense/factor.hpp"
#include "reduced/dynamics.hpp"
#include "reduced/radau_stepper.hpp"

namespace pdre {
namespace {

constexpr int kStages = RadauMethod::kStages;

class VaryingIntegration : public Integration {
 public:
  VaryingIntegration(const ReducedEquation& equation, std::vector<double> times,
                     const IntegrationHints& hints)
      : equation_(equation),
        times_(std::move(times)),
        corners_(equation.corners()),
        same_(8 * kEpsilon * corners_.back()),
        rate_(norm1(equation.A) + norm1(equation.A_terms.terms)),
        rtol_(hints.step_rtol),
        gain_size_(hints.gain_size),
        index_(hints.done),
        stepper_(equation, hints.done > 0 ? hints.saved.at("time")(0, 0) : 0,
                 hints.done > 0 ? hints.saved.at("y") : outer(equation.Z0)),
        table_{static_cast<int>(equation.B.size()),
               std::min(kStages + std::max(equation.B_terms.coefficients.degree,
                                           equation.direct_terms.coefficients.degree),
                        8)} {
    const double inputs = norm(equation.B) + norm(equation.B_terms.terms);
    const double outputs = norm(equation.C) + norm(equation.C_terms.terms);
    wanted_step_ = 1 / (rate_ + inputs * (outputs + inputs * stepper_.size_of_y()));
    if (hints.done == 0) return;
    table_.ends = entries_of(hints.saved.at("ends"));
    table_.values = entries_of(hints.saved.at("gains"));
  }

  std::optional<Value> advance() override {
    const double time = times_.at(index_);
    stepped_ = false;
    if (equation_.size() > 0 && time > stepper_.time() + (stepper_.time() > 0 ? same_ : 0)) {
      step();
      return std::nullopt;
    }
    ++index_;
    const ReducedEquation frozen = ports_at(time, time - same_);
    if (equation_.size() == 0) return Value({}, Gain{frozen.B});
    Symmetric y =
        time > 0 ? Symmetric::of_matrix(stepper_.y(time)) : Symmetric::of_factor(equation_.Z0);
    return Value(std::move(y), Gain{stepper_.gain(time, frozen),
                                    stepper_.size_of_y() * norm(frozen.B) + norm(frozen.direct)});
  }

  // From the start of the last step, since times within it may be yet to come.
  NamedMatrices state() const override {
    const bool within = index_ < std::ssize(times_) && times_[index_] <= stepper_.time() + same_ &&
                        stepper_.start() < stepper_.time();
    const double time = within ? table_.ends.at(table_.pieces() - 1) : stepper_.time();
    Piecewise table = table_;
    if (within) table.truncate(table.pieces() - 1);
    return {{"time", Matrix{{time}}},
            {"y", stepper_.y(time)},
            {"ends", as_row(table.ends)},
            {"gains", as_row(table.values)}};
  }

  double amplification() const override { return amplification_; }
  std::optional<std::pair<double, Symmetric>> last_step() const override {
    if (!stepped_) return std::nullopt;
    return std::pair{stepper_.time(), Symmetric::of_matrix(stepper_.y(stepper_.time()))};
  }
  Piecewise gain_table() const override { return table_; }

 private:
  ReducedEquation ports_at(double t, double side) const {
    ReducedEquation frozen{{}, equation_.B, equation_.C, {}, equation_.direct};
    equation_.B_terms.add_to(frozen.B, t, side);
    equation_.C_terms.add_to(frozen.C, t, side);
    equation_.direct_terms.add_to(frozen.direct, t, side);
    return frozen;
  }

  // At the next corner or the last wanted time in reach, or on the way there by equal steps.
  double end_of_step(double longest) const {
    const double now = stepper_.time(), reach = now + 1.05 * longest;
    const auto corner = std::ranges::upper_bound(corners_, now + same_);
    double target = corner != corners_.end() ? std::min(*corner, times_.back()) : times_.back();
    if (target > reach) {
      const auto beyond = std::ranges::upper_bound(times_, reach);
      target = beyond - times_.begin() > index_ ? *(beyond - 1) : std::min(target, *beyond);
    }
    return target <= reach ? target : now + (target - now) / std::ceil((target - now) / longest);
  }

  // A Y that starts from zero is held to about the size that it will have at the next time.
  RadauStepper::Tolerance tolerance(double end) const {
    const double next = times_[index_], way = next - stepper_.time();
    const double source = std::pow(norm(ports_at(next, next - same_).C), 2);
    return {std::max(rtol_, 30 * kEpsilon * (1 + rate_ * (end - stepper_.time()))),
            std::max(0.1 * source * way / (1 + 2 * rate_ * way), 1e-280), gain_size_};
  }

  void step() {
    constexpr double kSafety = 0.85, kMostGrowth = 4, kMostSteps = 1e6;
    const double now = stepper_.time();
    double end = end_of_step(wanted_step_);
    // The error control does not see a mode until it has grown, and long steps would damp it.
    // exp(z) is off by about (z/7)^(2·stages) in each of tens of steps. The margin is wide, since
    // two tolerances may give the same steps here, and then comparing them shows nothing.
    const double growth = stepper_.growth_rate(end);
    const double resolved = 4 * std::pow(rtol_, 1.0 / (2 * kStages - 1));
    if (growth * (end - now) > resolved) end = end_of_step(resolved / growth);
    const double length = end - now;
    if (!(length > 4 * kEpsilon * now) || length < 1e-250 || ++attempts_ > kMostSteps) {
      throw Breakdown(
          "the time steps have become too short: the coefficients are too rough, or a mode has "
          "grown out of the rounding errors of X");
    }

    const std::optional<double> error = stepper_.try_step(end, tolerance(end));
    const double factor = error ? kSafety * std::pow(*error, -1.0 / (kStages + 1)) : 0.4;
    if (!error || *error > 1) {
      wanted_step_ = length * std::clamp(factor, 0.1, 0.7);
      return;
    }
    // A step that was cut short to fit says nothing against the wanted one.
    wanted_step_ =
        std::max(length * std::min(factor, kMostGrowth), factor > 1.5 ? wanted_step_ : 0);
    stepped_ = true;
    table_.append(now, end,
                  [&](double t) { return stepper_.gain(t, ports_at(t, (now + end) / 2)); });
    // An error of Y stays when Y falls, and grows with the fastest mode.
    const double size = stepper_.size_of_y();
    carried_ = std::max(carried_ * std::exp(growth * length), size);
    if (size > 0) amplification_ = std::max(amplification_, carried_ / size);
  }

  const ReducedEquation& equation_;
  std::vector<double> times_, corners_;
  double same_;  ///< Times this close differ by rounding.
  double rate_, rtol_, gain_size_;
  int index_;
  RadauStepper stepper_;
  Piecewise table_;
  double wanted_step_ = 0;
  bool stepped_ = false;
  long attempts_ = 0;
  double carried_ = stepper_.size_of_y(), amplification_ = 1;
};

class VaryingDynamics : public Dynamics {
 public:
  explicit VaryingDynamics(std::vector<Piecewise> coefficients)
      : coefficients_(std::move(coefficients)) {}

  std::unique_ptr<Integration> integrate(const ReducedEquation& equation, std::vector<double> times,
                                         const IntegrationHints& hints) const override {
    return std::make_unique<VaryingIntegration>(equation, std::move(times), hints);
  }

  // The gain is used at all times, so they cover the horizon however few are stored. More lie
  // wherever the coefficients move much.
  std::vector<double> sample_times(const std::vector<double>& stored_times, double fastest_rate,
                                   bool /*starts_at_zero*/) const override {
    const double horizon = stored_times.back(), first = stored_times.at(1), gap = horizon / kSpread;
    const double octaves = std::clamp(std::log2(std::min(first, gap) * fastest_rate), 0.0, 20.0);
    std::vector<double> times{std::ldexp(std::min(first, gap), -static_cast<int>(octaves))};
    while (times.back() < horizon) {
      const double now = times.back(),
                   step = now < first ? std::min(now, gap) : std::min(now / 2, gap);
      // A stored time is taken if one is near.
      const auto stored = std::ranges::upper_bound(stored_times, now + 1.3 * step) - 1;
      const bool near = *stored > now + 0.3 * step || *stored == horizon;
      times.push_back(now < first && *stored >= first ? first : near ? *stored : now + step);
    }
    for (const Piecewise& path : coefficients_) {
      add_times_along(path, times);
      add_times_after_jumps(path, gap, fastest_rate, times);
    }
    std::ranges::sort(times);
    times.erase(std::unique(times.begin(), times.end()), times.end());
    return times;
  }

  std::optional<double> finer_steps(double step_rtol) const override { return step_rtol / 10; }
  double widest_range() const override { return kRangeOfRotations; }
  std::string description() const override { return "Radau IIA"; }
  std::string failure(const Obstacle& obstacle, bool basis_may_grow) const override {
    return ExactDynamics().failure(obstacle, basis_may_grow);
  }

 private:
  static constexpr int kSpread = 32;

  // A jump starts a transient on every time scale. One that repeats an earlier jump needs none.
  static void add_times_after_jumps(const Piecewise& path, double longest, double fastest_rate,
                                    std::vector<double>& times) {
    constexpr double kNotable = 0.05, kSame = 0.4;
    constexpr std::size_t kMostJumps = 6;
    std::vector<Matrix> seen;
    for (int piece = 1; piece < path.pieces() && seen.size() < kMostJumps; ++piece) {
      const double time = path.ends[piece];
      const Matrix before = path.at(time, piece - 1), after = path.at(time, piece),
                   both = above(before, after);
      const auto repeated = [&](const Matrix& other) {
        return norm(other - both) < kSame * norm(after - before);
      };
      if (norm(after - before) < kNotable || std::ranges::any_of(seen, repeated)) continue;
      seen.push_back(both);
      double delay = std::min(longest, path.ends.back() - time);
      for (int count = 0; count < 8 && (count < 2 || delay * fastest_rate > 0.3); ++count) {
        times.push_back(std::min(time + delay, path.ends.back()));
        delay /= 3;
      }
    }
  }

  // Each coefficient is at most 1. Adds a time wherever they are far from what they are at all
  // times so far.
  static void add_times_along(const Piecewise& path, std::vector<double>& times) {
    constexpr double kFar = 0.4;
    constexpr int kMostAdded = 24;
    if (path.width == 0) return;
    Matrix seen;
    for (const double time : times) seen = beside(seen, path.at(time));
    for (const auto& [time, value] : path.covering(seen, kFar, kMostAdded)) {
      if (time > 0) times.push_back(time);
    }
  }

  std::vector<Piecewise> coefficients_;
};

}  // namespace

std::unique_ptr<Dynamics> varying_dynamics(std::vector<Piecewise> coefficients) {
  return std::make_unique<VaryingDynamics>(std::move(coefficients));
}

}  // namespace pdre
