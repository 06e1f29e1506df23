#pragma once

#include <vector>

#include "lqr/reference.hpp"
#include "problem/solution_data.hpp"

namespace pdre {

/// The ℓ×(k+1) matrix B̂ᵀ[Y g] of the cost-to-go xᵀYx + 2gᵀx + c, over the Riccati time t = T − τ.
/// From a projected model it is a piecewise polynomial on panels that are bisected until they fit;
/// otherwise it interpolates the stored times.
class LawTable {
 public:
  /// Collective: rank 0 computes, and all ranks hold the table. Throws SolveError.
  LawTable(const SolutionData& solution, const std::vector<Segment>& segments);

  Matrix at(double t) const;

  /// With a projected model and a finite horizon: the cost from τ = 0 is ‖Fᵀ[VᵀEx; 1]‖².
  const Matrix& cost_factor() const { return cost_factor_; }

 private:
  void sample_stored_times(const SolutionData& solution);
  void sample_flow(const SolutionData& solution, const std::vector<Segment>& segments);
  Matrix sample(int index) const;

  int rows_;
  int cols_;
  bool panels_;
  std::vector<double> times_;    ///< The stored times, or the ends of the panels from 0 on.
  std::vector<double> samples_;  ///< One after the other. Panels share their ends.
  Matrix cost_factor_;
};

}  // namespace pdre
