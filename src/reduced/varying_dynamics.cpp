// The differential equation with coefficients that change in time: where its steps end, and how
// long they are. docs/time.md has the method.

#include <algorithm>
#include <cmath>
#include <iterator>

#include "dense/factor.hpp"
#include "reduced/dynamics.hpp"
#include "reduced/split_stepper.hpp"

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
        rounded_rate_(equation.scale_at(0) + norm1(equation.A_terms.terms)),
        rtol_(hints.step_rtol),
        gain_size_(hints.gain_size),
        gauges_(hints.gauges),
        index_(hints.done),
        tabulates_(hints.tabulates),
        faint_growth_(hints.saved.contains("faint_growth")),
        stepper_(std::in_place, equation, hints.saved),
        table_{static_cast<int>(equation.B.size()),
               std::min(kStages + std::max(equation.B_terms.coefficients.degree,
                                           equation.direct_terms.coefficients.degree),
                        8)} {
    // The steps of the solve have been checked in the user's coordinates, so none is longer.
    // Without its gauges the tolerance is the least that they could have asked for.
    if (const auto known = hints.known.find("ends"); known != hints.known.end()) {
      rtol_ /= RadauStepper::kMostStretch;
      std::ranges::copy(entries_of(known->second), std::back_inserter(corners_));
      std::ranges::sort(corners_);
    }
    if (hints.done == 0) return;
    table_.ends = entries_of(hints.saved.at("ends"));
    table_.values = entries_of(hints.saved.at("gains"));
  }

  std::optional<Value> advance() override {
    const double time = times_.at(index_);
    stepped_ = false;
    if (equation_.size() > 0 && time > stepper_->time() + (stepper_->time() > 0 ? same_ : 0)) {
      step();
      return std::nullopt;
    }
    ++index_;
    const ReducedEquation frozen = equation_.ports_at(time, time - same_);
    if (equation_.size() == 0) return Value({}, Gain{frozen.B});
    return Value(time > 0 ? stepper_->y(time) : Symmetric::of_factor(equation_.Z0),
                 stepper_->gain(time, frozen));
  }

  // From the start of the last step, since times within it may be yet to come.
  NamedMatrices state() const override {
    const bool within = index_ < std::ssize(times_) && times_[index_] <= stepper_->time() + same_;
    const double time = within ? step_start_ : stepper_->time();
    Piecewise table = table_;
    table.truncate(
        static_cast<int>(std::ranges::lower_bound(table.ends, time) - table.ends.begin()));
    NamedMatrices state = stepper_->state(time);
    state["ends"] = as_row(table.ends);
    state["gains"] = as_row(table.values);
    if (faint_growth_) state["faint_growth"] = Matrix{{1}};
    return state;
  }

  double amplification() const override { return std::max(amplification_, proven_); }
  double proven_amplification() const override { return proven_; }
  std::optional<std::pair<double, Symmetric>> last_step() const override {
    if (!stepped_) return std::nullopt;
    return std::pair{stepper_->time(), stepper_->y(stepper_->time())};
  }
  Piecewise gain_table() const override { return table_; }

 private:
  double first_step() const {
    return std::max(1 / (rate_ + stepper_->feedback_rate()), 100 * kEpsilon * stepper_->time());
  }

  // At the next corner or wanted time, or on the way there by equal steps. An end is more accurate,
  // but that is of no use if other wanted times lie within the step.
  double end_of_step(double longest) const {
    const double now = stepper_->time(), reach = now + 1.05 * longest;
    const auto corner = std::ranges::upper_bound(corners_, now + same_);
    double target = corner != corners_.end() ? std::min(*corner, times_.back()) : times_.back();
    const auto passed = std::ranges::upper_bound(times_, reach) - times_.begin() - index_;
    if (target > reach && passed <= 1) target = std::min(target, times_[index_]);
    return target <= reach ? target : now + (target - now) / std::ceil((target - now) / longest);
  }

  // A Y that starts from zero is held to about the size that it will have at the next time.
  // Feedback may limit that more than A does.
  SplitStepper::Tolerance tolerance(double end) const {
    const double next = times_[index_], way = next - stepper_->time();
    const double outputs = norm(equation_.ports_at(next, next - same_).C);
    const double rate = rate_ + outputs * norm(equation_.ports_at(end, end - same_).B);
    const double rounding = 30 * kEpsilon * (1 + rounded_rate_ * (end - stepper_->time()));
    return {std::max(rtol_, rounding),
            std::max(0.1 * outputs * outputs * way / (1 + 2 * rate * way), 1e-280),
            gain_size_,
            faint_growth_,
            &gauges_,
            rounding};
  }

  // The steps so far were good enough for the times that they gave, but have not kept the digits
  // of what has now begun to grow.
  void begin_again() {
    faint_growth_ = true;
    stepper_.emplace(equation_, NamedMatrices());
    table_.truncate(0);
    wanted_step_ = first_step();
    step_start_ = risen_ = 0;
    carried_ = stepper_->size_of_y();
  }

  void step() {
    // The iteration leaves a hundredth of the tolerance.
    constexpr double kHarmlessGrowth = 100;
    if (proven_ > kHarmlessGrowth && !faint_growth_) begin_again();
    constexpr double kSafety = 0.85, kMostGrowth = 4, kMostSteps = 1e6;
    const double now = stepper_->time();
    if (stepper_->divide(end_of_step(wanted_step_))) {
      step_start_ = now;
      wanted_step_ = std::min(wanted_step_, first_step());
    }
    // A corner tends to start the same transient as the last.
    const bool at_corner =
        now > 0 && *std::ranges::lower_bound(corners_, now - same_) <= now + same_;
    if (at_corner) wanted_step_ = std::min(wanted_step_, after_corner_);
    double end = end_of_step(wanted_step_);
    // The error control does not see a mode until it has grown, and long steps would damp it.
    // exp(z) is off by about (z/7)^(2·stages) in each of tens of steps. The margin is wide, since
    // two tolerances may give the same steps here, and then comparing them shows nothing.
    const double growth = stepper_->growth_rate(end);
    const double resolved = 4 * std::pow(rtol_, 1.0 / (2 * kStages - 1));
    if (growth * (end - now) > resolved) end = end_of_step(resolved / growth);
    const double length = end - now;
    if (!(length > 4 * kEpsilon * now) || length < 1e-250 || ++attempts_ > kMostSteps) {
      throw Breakdown(
          "the time steps have become too short: the coefficients are too rough, or a mode has "
          "grown out of the rounding errors of X");
    }

    const std::optional<double> error = stepper_->try_step(end, tolerance(end));
    const double factor = error ? kSafety * std::pow(*error, -1.0 / (kStages + 1)) : 0.4;
    if (!error || *error > 1) {
      wanted_step_ = length * std::clamp(factor, 0.1, 0.7);
      return;
    }
    // A step that was cut short to fit says nothing against the wanted one.
    wanted_step_ =
        std::max(length * std::min(factor, kMostGrowth), factor > 1.5 ? wanted_step_ : 0);
    if (at_corner)
      after_corner_ = std::max(length * std::max(factor, 1.0), factor > 1.5 ? after_corner_ : 0);
    stepped_ = true;
    step_start_ = now;
    if (tabulates_) tabulate(now, end);
    // An error of Y stays when Y falls, and grows with the fastest mode.
    const double size = stepper_->size_of_y();
    carried_ = std::max(carried_ * std::exp(growth * length), size);
    if (size > 0) amplification_ = std::max(amplification_, carried_ / size);
    // The probe has the closed loop of all of Y only while that is not split.
    const double rise = stepper_->polynomial() ? stepper_->growth_by_terms() : 1;
    risen_ = std::max(rise > 1 ? risen_ * rise / rise_ : 0, size);
    rise_ = rise;
    if (size > 0) proven_ = std::max(proven_, risen_ / size);
  }

  // A large Y makes the gain fall like 1/t within a step, which takes many pieces. It changes by
  // the rounding of the time itself in the shortest.
  void tabulate(double start, double end) {
    const auto gain = [&](double t) {
      return stepper_->gain(t, equation_.ports_at(t, (step_start_ + stepper_->time()) / 2));
    };
    table_.append(start, end, [&](double t) { return gain(t).value; });
    if (stepper_->polynomial()) return;
    const double length = end - start, rtol = std::max(rtol_, 100 * kEpsilon * end / length);
    const auto fits = [&](double share) {
      const double t = start + share * length;
      const Gain wanted = gain(t);
      const Matrix found = table_.at(t, table_.pieces() - 1);
      return !(norm(View(found.data(), wanted.value.rows(), wanted.value.cols(), equation_.size()) -
                    wanted.value) > rtol * std::max(norm(wanted.value), kEpsilon * gain_size_) +
                                        1e3 * kEpsilon * wanted.scale);
    };
    // Equally spaced nodes leave the largest errors next to the ends.
    const double margin = 0.35 / table_.degree;
    if (rtol > 0.1 || (fits(margin) && fits(1 - margin))) return;
    table_.truncate(table_.pieces() - 1);
    tabulate(start, start + length / 2);
    tabulate(start + length / 2, end);
  }

  const ReducedEquation& equation_;
  std::vector<double> times_, corners_;
  double same_;                 ///< Times this close differ by rounding.
  double rate_, rounded_rate_;  ///< The fastest, and what rounding errors are relative to.
  double rtol_, gain_size_;
  Gauges gauges_;
  int index_;
  bool tabulates_;
  bool faint_growth_;
  std::optional<SplitStepper> stepper_;
  Piecewise table_;
  double wanted_step_ = first_step(), step_start_ = stepper_->time();
  double after_corner_ = kInfinity;  ///< The step that was wanted at the last one.
  bool stepped_ = false;
  long attempts_ = 0;
  double carried_ = stepper_->size_of_y(), amplification_ = 1;
  double rise_ = 1, risen_ = 0, proven_ = 1;  ///< The same as the probe has measured them.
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
    const double octaves = std::clamp(std::log2(std::min(first, gap) * fastest_rate), 0.0, 40.0);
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
  // The frames of the steps come from a resolvent, which must still resolve the fastest rate.
  double widest_range() const override { return 1e13; }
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
