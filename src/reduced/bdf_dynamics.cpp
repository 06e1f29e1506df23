#include <algorithm>
#include <utility>

#include "reduced/bdf_stepper.hpp"
#include "reduced/dynamics.hpp"

namespace pdre {
namespace {

class BdfIntegration : public Integration {
 public:
  BdfIntegration(const ReducedEquation& equation, BdfSettings settings,
                 const std::vector<double>& times, const IntegrationHints& hints)
      : initial_(equation.Z0), started_(hints.done > 0), initial_rate_(settings.initial_rate) {
    std::vector<Matrix> past{outer(equation.Z0)};
    if (started_) {
      done_ = static_cast<int>(hints.saved.at("steps")(0, 0));
      // Its rounding depends on the number of ranks, and could change the steps.
      initial_rate_ = settings.initial_rate = hints.saved.at("initial_rate")(0, 0);
      const int k = equation.size();
      past.resize(std::min(done_, settings.order) + 1);
      for (int i = 0; i < std::ssize(past); ++i) {
        past[i] = copy(columns(hints.saved.at("past"), i * k, k));
      }
    }
    steps_ = bdf_schedule(settings, times);
    stepper_ = std::make_unique<BdfStepper>(equation, past);
  }

  std::optional<Value> advance() override {
    if (!std::exchange(started_, true)) return Symmetric::of_factor(initial_);
    const BdfStep& step = steps_.at(done_++);
    stepper_->take(step);
    if (step.stored < 0) return std::nullopt;
    return Symmetric::of_matrix(stepper_->value());
  }

  NamedMatrices state() const override {
    Matrix past;
    for (const Matrix& y : stepper_->past()) past = beside(past, y);
    return {{"steps", Matrix{{static_cast<double>(done_)}}},
            {"initial_rate", Matrix{{initial_rate_}}},
            {"past", past}};
  }

 private:
  Matrix initial_;
  bool started_;
  double initial_rate_;
  int done_ = 0;
  std::vector<BdfStep> steps_;
  std::unique_ptr<BdfStepper> stepper_;
};

class BdfDynamics : public ExactDynamics {
 public:
  explicit BdfDynamics(BdfSettings settings) : settings_(std::move(settings)) {}

  std::unique_ptr<Integration> integrate(const ReducedEquation& equation, std::vector<double> times,
                                         const IntegrationHints& hints) const override {
    return std::make_unique<BdfIntegration>(equation, settings_, times, hints);
  }

  const Dynamics& exact() const override { return exact_; }
  double widest_range() const override { return kRangeOfRotations; }
  std::vector<double> settings() const override {
    std::vector<double> all{1.0 * settings_.order, settings_.dt};
    all.insert(all.end(), settings_.interval_dt.begin(), settings_.interval_dt.end());
    return all;
  }
  std::string description() const override { return "BDF" + std::to_string(settings_.order); }

 private:
  BdfSettings settings_;
  ExactDynamics exact_;
};

}  // namespace

std::unique_ptr<Dynamics> bdf_dynamics(const BdfSettings& settings) {
  return std::make_unique<BdfDynamics>(settings);
}

}  // namespace pdre
