#pragma once

#include "reduced/dynamics.hpp"
#include "reduced/flow_map.hpp"

namespace pdre {

/// One period of a discrete model, or of a continuous one whose regulator holds its input or whose
/// filter takes a sample. Throws Breakdown.
class StepMap {
 public:
  StepMap(const ReducedEquation& equation, const TimeAxis& axis, int extra_halvings, bool filter);
  /// The exact flow of a graded equation over about its slow time. It has no `gain`.
  static StepMap of_flow(const ReducedEquation& equation);

  /// From the cost after the period to that before it.
  const FlowMap& map() const { return map_; }
  /// The input of the map is input_root·u + direct·x for the input u of the model.
  const Matrix& input_root() const { return input_root_; }
  const Matrix& direct() const { return direct_; }
  /// The gain for the period, if z zᵀ is the cost after it. That of a sampled filter is the gain of
  /// its update, which lacks the factor Fᵀ.
  Gain gain(const Matrix& z) const;

  /// The stabilising fixed point of the map, from a guess or else by doubling.
  Matrix fixed_point(const Matrix* guess) const;
  /// The same by Newton's method alone, from a y that stabilises.
  Matrix refined(Matrix y, int least_steps = 0) const;
  /// F − I under the feedback of the cost y.
  Matrix closed_loop_change(const Matrix& y) const;

 private:
  StepMap() = default;
  void hold(const ReducedEquation& equation, int extra_halvings);
  Matrix feedback(const Matrix& z) const;

  double period_ = 0;
  bool updates_ = false;  ///< Whether it is the step of a sampled filter.
  FlowMap map_;
  Matrix input_root_, direct_;
  double held_cost_ =
      0;  ///< The size of the cost within the period, whose rounding is in `direct_`.
};

}  // namespace pdre
