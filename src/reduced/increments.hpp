#pragma once

#include "reduced/dynamics.hpp"
#include "reduced/flow_map.hpp"

namespace pdre {

/// Repeats a FlowMap at a cost that follows the rank of what a step changes, not that of Y. It is
/// as accurate as Truncation::fast.
///
/// Y is Q + W Wᵀ, where Q is the solution from zero and W what is left of the initial value. Q
/// rises by D Dᵀ in each step. All terms are semidefinite, so none cancels.
class Increments {
 public:
  /// Before the first step.
  Increments(FlowMap map, Matrix z0);

  void step();
  /// Whether the last two steps had the present map.
  bool can_double() const { return steps_ >= 2; }
  /// Whether a doubled map costs less than half of so many steps.
  bool doubling_pays(double steps_left) const;
  /// Goes on with the map over two steps.
  void double_step(FlowMap twice);

  /// Y, with the increment of the last step.
  Value value() const;
  Matrix factor() const;
  double trace() const;
  const FlowMap& map() const { return map_; }

 private:
  /// A factor of what a difference from Q has become a step later. With `absorb` Q then gains it.
  Matrix carried(const Matrix& difference, bool absorb);

  FlowMap map_;
  int steps_ = 0;  ///< With this map, up to 2.
  /// Q is `settled_` and the rises of the last two steps.
  Matrix settled_, earlier_rise_, rise_;
  std::vector<double> diagonal_;  ///< Of Q.
  Matrix transient_;
  /// For the Q before the last step: L R⁻¹ and Q L R⁻¹, with RᵀR = I + LᵀQ L.
  Matrix inputs_, gain_;
};

}  // namespace pdre
