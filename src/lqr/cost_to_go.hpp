#pragma once

#include "lqr/reference.hpp"
#include "problem/solution_data.hpp"

namespace pdre {

/// The optimal cost from the projected state x̃ on, x̃ᵀYx̃ + 2gᵀx̃ + c. A reference that is linear on
/// a segment is the output of the states w = (r, r', 1), so the cost is ‖Zᵀ[x̃; w]‖², where Z Zᵀ
/// solves the Riccati equation of the model with w added. It does not communicate.
class CostToGo {
 public:
  CostToGo(const SolutionData& solution, double peak_reference);

  const ReducedEquation& equation() const { return equation_; }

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
};

}  // namespace pdre
