#include <algorithm>
#include <cmath>
#include <utility>

#include "dense/factor.hpp"
#include "reduced/flow.hpp"
#include "reduced/step_map.hpp"

namespace pdre {
namespace {

// It holds the cost after the step whose gain was given last.
class DifferenceIntegration : public Integration {
 public:
  DifferenceIntegration(const ReducedEquation& equation, const TimeAxis& axis, bool filter,
                        const std::vector<double>& times, const IntegrationHints& hints)
      : step_(equation, axis, hints.variant, filter),
        flow_(step_.map(), hints.truncation),
        lead_(filter ? 0 : 1),
        truncation_(hints.truncation),
        quit_if_unstable_(hints.quit_if_unstable),
        index_(hints.done),
        z_(hints.done > 0 ? hints.saved.at("factor") : equation.Z0) {
    for (const double time : times) counts_.push_back(std::lround(time / axis.period));
    flow_.limit_strides(static_cast<double>(counts_.back()));
    if (index_ > 0) count_ = std::max(counts_[index_ - 1] - lead_, 0L);
  }

  std::optional<Value> advance() override {
    // A stable equation takes at most one operation for each bit of a count.
    constexpr double kMostOperationsPerTime = 100;
    const long wanted = counts_.at(index_++) - lead_;
    // No input acts after the last step.
    if (wanted < 0 || z_.rows() == 0)
      return Value(Symmetric::of_factor(z_), Gain{Matrix(z_.rows(), step_.map().L.cols())});
    z_ = flow_.advance(std::move(z_), wanted - std::exchange(count_, wanted));
    if (quit_if_unstable_ && flow_.operations() > kMostOperationsPerTime * std::ssize(counts_)) {
      throw Breakdown("the projected equation is too unstable");
    }
    return Value(Symmetric::of_factor(lead_ > 0 ? image_of(step_.map(), z_, truncation_) : z_),
                 step_.gain(z_));
  }

  bool can_skip() const override { return true; }
  void skip(int count) override { index_ += count; }
  NamedMatrices state() const override { return {{"factor", z_}}; }
  double amplification() const override {
    return z_.rows() > 0 ? flow_.amplification(static_cast<double>(count_)) : 1;
  }

 private:
  StepMap step_;
  Flow flow_;
  long lead_;  ///< By how many steps Y is ahead of the cost that gives its gain.
  Truncation truncation_;
  bool quit_if_unstable_;
  std::vector<long> counts_;
  int index_;
  long count_ = 0;
  Matrix z_;
};

class DifferenceDynamics : public Dynamics {
 public:
  DifferenceDynamics(const TimeAxis& axis, bool filter) : axis_(axis), filter_(filter) {}

  std::unique_ptr<Integration> integrate(const ReducedEquation& equation, std::vector<double> times,
                                         const IntegrationHints& hints) const override {
    return std::make_unique<DifferenceIntegration>(equation, axis_, filter_, times, hints);
  }

  // The gain is used at every step, so they are as close as if X0 were not zero.
  std::vector<double> sample_times(const std::vector<double>& stored_times, double /*fastest_rate*/,
                                   bool starts_at_zero) const override {
    std::vector<double> times = ExactDynamics().sample_times(stored_times, 2 / axis_.period, false);
    for (double& time : times) {
      const double step = std::max(axis_.nearest(time), axis_.period);
      // The stored times may differ from the multiples by rounding.
      const double stored = *std::ranges::lower_bound(stored_times, step - axis_.period / 2);
      time = stored < step + axis_.period / 2 ? stored : step;
    }
    // What is left of X0 may differ from one step to the next.
    for (std::size_t i = 0, count = times.size(); i < count && axis_.discrete && !starts_at_zero;
         ++i) {
      if (times[i] > 1) times.push_back(times[i] - 1);
    }
    if (filter_ && !starts_at_zero) times.push_back(0);  // For its first gain.
    std::ranges::sort(times);
    times.erase(std::unique(times.begin(), times.end()), times.end());
    return times;
  }

  std::string failure(const Obstacle& obstacle, bool basis_may_grow) const override {
    return ExactDynamics().failure(obstacle, basis_may_grow);
  }

 private:
  TimeAxis axis_;
  bool filter_;
};

}  // namespace

std::unique_ptr<Dynamics> difference_dynamics(const TimeAxis& axis, bool filter) {
  return std::make_unique<DifferenceDynamics>(axis, filter);
}

}  // namespace pdre
