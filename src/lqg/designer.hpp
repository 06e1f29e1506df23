#pragma once

// A design on one small plant. Nothing here communicates, and all throws Breakdown.

#include "lqg/feedback_loop.hpp"
#include "lqg/small_plant.hpp"
#include "lqg/synthesis.hpp"

namespace pdre {

/// How many times the tolerance a norm and a margin may change. They depend on single frequencies.
constexpr double kNormSlack = 10, kMarginSlack = 100;

/// What a user has asked for, checked.
struct Request {
  Weights cost, noise;  ///< As for `weighted`.
  std::optional<int> order = {};
  std::optional<double> tolerance = {};
  double period = 0;
  std::vector<int> integral = {};
  Matrix integral_root = {};
  /// Whether the noise enters with u and the cost weighs y, as LQG balancing assumes.
  bool shared_ports = false;
  bool hinf = false;
  std::optional<double> gamma = {};
  double rtol = 1e-6;
};

struct Choice {
  /// With the figures that need no closed loop.
  Controller controller;
  /// Why the request cannot be met, once this small plant and the controller have been checked.
  std::string refusal = {};
};

class Designer {
 public:
  /// Solves the two Riccati equations of LQG. The request must outlive this.
  Designer(const SmallPlant& plant, const Request& request);

  const WeightedPlant& plant() const { return plant_; }
  const std::vector<double>& characteristic_values() const { return values_; }
  double optimal_cost() const { return optimal_.cost; }
  double open_loop_cost() const { return open_loop_cost_; }
  /// The characteristic values that the order or the tolerance asks for.
  int wanted_values() const;

  Choice choose() const;
  /// To the request's tolerance, if this is near it.
  double least_gamma(double guess) const;

 private:
  Choice lqg_choice() const;
  Choice hinf_choice() const;
  /// The plant with z in this unit, and with few states unless a high gain needs them all.
  WeightedPlant in_unit(double gamma) const;
  double truncation_error(int kept) const;

  const Request& request_;
  StateSpace model_;
  WeightedPlant plant_;
  double open_loop_cost_;
  Synthesis optimal_;
  std::vector<double> values_;
  Integrators integrators_;
  std::optional<Synthesis> with_integrators_;
};

}  // namespace pdre
