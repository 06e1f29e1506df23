#pragma once

// LQG balanced truncation (Jonckheere and Silverman, IEEE Trans. Automat. Control 28, 1983) by
// square roots. With X = S Sᵀ, P = Z Zᵀ and SᵀE Z = U diag(μ) Wᵀ, the balanced states are the
// columns of Z W μ^(−1/2), and the equations are tested with those of S U μ^(−1/2).

#include <vector>

#include "lqg/plant.hpp"
#include "pdre/lqg.hpp"
#include "pdre/solution.hpp"

namespace pdre {

/// The plant and both gains in balanced coordinates. The same on all ranks.
class Balancing {
 public:
  /// Collective. The two Solutions are those of the plant for an infinite horizon.
  Balancing(const Plant& plant, const Solution& regulator, const Solution& filter);

  int size() const { return static_cast<int>(values_.size()); }
  /// The least order, but 1, with at most this truncation error.
  int order_for(double tolerance) const;
  /// To first order, the most by which the errors of X and P change a characteristic value up to
  /// this order, relative to that value.
  double uncertainty(int order) const;
  /// The LQG controller of the plant's leading states.
  Controller truncated(int order) const;

 private:
  double truncation_error(int order) const;

  std::vector<double> values_, uncertainties_;
  Matrix a_, b_, c_;
  double error_estimate_;
};

}  // namespace pdre
