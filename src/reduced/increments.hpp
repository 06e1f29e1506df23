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
  /// Whether a doubled step saves work, if so many of the present length are left.
  bool doubling_pays(double steps_left) const;
  /// Goes on with steps of twice the length. False if their F grows too much.
  bool double_step();

  /// Y, with its increment since the last call.
  Value take_value();
  Matrix factor() const;
  /// As for Flow.
  double amplification() const { return amplification_; }

 private:
  /// A factor of what a difference from Q has become a step later. With `absorb` Q then gains it.
  Matrix carried(const Matrix& difference, bool absorb);

  /// The map for differences from an earlier Q. Its Z is the next rise.
  FlowMap map_;
  /// For the rise S since that Q: L R⁻¹ and S L R⁻¹, with RᵀR = I + LᵀS L.
  Matrix inputs_, gain_;
  /// Q is `settled_` and the `rises_` that no Value has had yet.
  Matrix settled_, rises_;
  std::vector<double> diagonal_;  ///< Of Q.
  Matrix transient_;
  /// Random errors under the closed loop, scaled to the norm 1. Their square has grown by these
  /// factors since the start, and since it was least.
  Matrix probe_;
  double growth_ = 1, regrowth_ = 1;
  double largest_reach_ = 0, amplification_ = 1;
};

}  // namespace pdre
