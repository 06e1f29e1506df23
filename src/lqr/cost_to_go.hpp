#pragma once

#include <map>

#include "lqr/reference.hpp"
#include "problem/solution_data.hpp"
#include "reduced/flow.hpp"

namespace pdre {

/// The optimal cost from the projected state x̃ on, x̃ᵀYx̃ + 2gᵀx̃ + c, moved backwards in physical
/// time by the exact flow. A reference that is linear on a segment is the output of the
/// states w = (r, r', 1), so the cost is ‖Zᵀ[x̃; w]‖² for the Riccati equation of the model with w
/// added. It does not communicate, and throws Breakdown.
class CostToGo {
 public:
  CostToGo(const SolutionData& solution, double peak_reference);

  /// Z at τ = T.
  const Matrix& terminal_factor() const { return equation_.Z0; }
  /// A bound on the rates of the model, the transient after Z0 apart.
  double rate() const { return rate_; }

  /// Z at a time earlier by length/2^halvings.
  Matrix step_back(const Matrix& z, double length, int halvings);

  /// Z at the start of a segment with r and r' put in, from where the one before carries on.
  Matrix leave(const Matrix& z, const Segment& segment) const;

  /// B̂ᵀ[Y g], with Y in the compressed basis.
  Matrix law(const Matrix& z, const Segment& segment, double tau) const;
  /// The norms that the two parts of `law` would have without cancellation.
  std::pair<double, double> law_bounds(const Matrix& z, const Segment& segment, double tau) const;

  /// F such that the cost is ‖Fᵀ[VᵀEx; 1]‖².
  Matrix cost_factor(const Matrix& z, const Segment& segment, double tau) const;

 private:
  Matrix constant_row(const Matrix& z, const Segment& segment, double tau) const;

  const ReducedModel& model_;
  ReducedEquation equation_;
  double horizon_;
  double output_scale_ = 1;    ///< w holds r over this, which gives it the size of x̃,
  double constant_state_ = 0;  ///< and this in place of 1.
  double rate_ = 0;
  double flow_length_ = 0;
  std::map<int, Flow> flows_;  ///< By the halvings of `flow_length_`.
};

}  // namespace pdre
