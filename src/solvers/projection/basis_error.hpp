#pragma once

#include "solvers/projection/error_source.hpp"

namespace pdre {

/// The error of the solution on a basis, judged by its change from that on a smaller basis.
struct ErrorEstimate {
  std::vector<double> errors = {};   ///< At each sample time.
  std::vector<double> factors = {};  ///< By which they exceed the changes.
  double worst = kInfinity;          ///< The largest of those that count.
  double early = kInfinity;          ///< The largest before the first stored time.
  /// The error that the fall of the residual predicts for the larger basis, and that fall.
  double predicted = kInfinity;
  double contraction = 1;
  /// Whether the gain is somewhere so small that it was not held to its own size.
  bool gain_below_floor = false;
};

/// By how much to multiply a change to get an error, if the residual fell by the factor q.
double safety_factor(double q);

/// Whether the residual is at most `multiple` times its rounding errors at all times.
bool residual_at_rounding_level(const Samples& samples, double multiple);

/// `previous` may also be the same basis with other rounding errors.
ErrorEstimate estimate_error(const Samples& current, const Samples& previous,
                             const Accuracy& accuracy, double error_before = kInfinity);

/// That for the two bases of a trial.
ErrorEstimate basis_estimate(const Trial& trial, const Accuracy& accuracy);

/// What the basis lacks of that which it is on its way to.
class BasisError : public ErrorSource {
 public:
  double error(const Trial& trial, const Accuracy& accuracy) const override;
};

}  // namespace pdre
