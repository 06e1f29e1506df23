#pragma once

#include <petscmat.h>

#include <memory>
#include <string>
#include <vector>

#include "pdre/handle.hpp"
#include "pdre/matrix.hpp"
#include "pdre/options.hpp"

namespace pdre {

/// Why a solve ended. As for KSP, positive means converged.
enum class Reason {
  converged_rtol = 1,
  converged_atol = 2,
  converged_invariant_subspace = 3,
  diverged_max_it = -1,      ///< `max_it` or `max_columns` was reached.
  diverged_stagnation = -2,  ///< The tolerance is below what rounding or the solves allow.
  stopped = -3               ///< On request. The Solution holds no times.
};

/// The enumerator's name in capitals, such as "CONVERGED_RTOL".
std::string to_string(Reason reason);

struct SolutionData;

/// X(t) = V Y(t) Vᵀ. It is immutable, and copies share its data.
class Solution {
 public:
  /// For the library's own use, like `data()`.
  explicit Solution(std::shared_ptr<const SolutionData> data) : data_(std::move(data)) {}
  const SolutionData& data() const { return *data_; }

  Reason reason() const;
  bool converged() const { return static_cast<int>(reason()) > 0; }
  /// The largest relative Frobenius error of X, XB and the gain, time stepping apart.
  double error_estimate() const;
  /// The same for the error of time stepping. Zero for the exact integrator.
  double time_error_estimate() const;
  /// The error between 0 and the first time that the solve stored, which may exceed the tolerance
  /// unless Options::all_times is set. NaN if it was not measured.
  double early_error_estimate() const;
  /// What the user should know about this result, such as limits on its accuracy.
  const std::vector<std::string>& notes() const;
  const std::vector<Progress>& history() const;

  /// The stored times.
  const std::vector<double>& times() const;
  /// False after a weight on the whole state: V, Y, apply and a predicted cost then throw
  /// InputError, and only the gain is known.
  bool holds_x() const;
  /// Collective. A dense copy of the n×k basis, with the row layout of A.
  Handle<Mat> V() const;
  /// Collective. The k×k matrix Y(t) for any 0 ≤ t ≤ T.
  Matrix Y(double t) const;
  /// Collective. y = X(t) x.
  void apply(double t, Vec x, Vec y) const;

 private:
  std::shared_ptr<const SolutionData> data_;
};

}  // namespace pdre
