#pragma once

#include <vector>

#include "core/jobs.hpp"
#include "solvers/projection/sketch.hpp"

namespace pdre {

/// The solution on one basis at the sample times. Nothing here communicates.
struct Samples {
  Projection projection;
  std::vector<double> times;
  int size = projection.size();
  std::vector<Value> values = {};
  std::vector<Sketch> sketches = {};
  /// ‖F Y‖ / ‖Y‖: the residual relative to X, which is a rate.
  std::vector<double> residuals = {};
  Truncation truncation = Truncation::fast;
  /// The factor by which a relative error of Y may grow until it is one of X.
  double amplification = 1;
  /// The same for an error that is made while Y is large, and outlasts its fall.
  double fall = 1;
  double proven_amplification = 1;  ///< That of the Integration.
  NamedMatrices known = {};         ///< Likewise.

  /// False if the projected equation has no solution, as one with spurious unstable modes may.
  bool solved() const { return !times.empty() && sketches.size() == times.size(); }
  /// Roughly the relative error of X that fast truncation may cause, or holding Y whole.
  double truncation_error() const { return kEpsilon * (amplification + fall); }
  /// The largest norm of a Gain.
  double peak_gain() const;
};

/// Solves as the hints say, and carefully if the fast way may cost more than `rtol`.
Samples take_samples(Projection projection, const Dynamics& dynamics,
                     const std::vector<double>& times, double rtol, IntegrationHints hints);

/// What a comparison needs of samples, for another rank: their size, times, sketches and residuals.
Matrices packed(const Samples& samples);
Samples unpacked_samples(Matrices message);

/// What is asked of a solution.
struct Accuracy {
  /// Errors in X·B relative to ‖X‖‖B‖: those that rounding always causes, and those that it may.
  static constexpr double kSureNoise = 100 * kEpsilon, kPossibleNoise = 1e-11;
  /// The share of the tolerance that compression may use up.
  static constexpr double kCompressionShare = 0.1;
  /// That below which Samples::truncation_error needs no check.
  static constexpr double kTruncationShare = 1e-3;

  double rtol = 0;
  double first_stored_time = 0;
  /// Whether `rtol` holds before that time too.
  bool all_times = true;
  /// Such an error in the gain is allowed, as long as it is within `rtol` of the largest gain.
  double noise = kSureNoise;
  /// IntegrationHints::step_rtol of the samples. They are taken at the ends of steps, which are far
  /// more accurate.
  double step_rtol = 3 * rtol;
  double ringing = kInfinity;  ///< That of Rates.

  bool counts(double time) const { return all_times || time >= first_stored_time; }
  /// The same, but for errors in a tiny gain that rounding may have made.
  Accuracy beyond_noise() const {
    Accuracy result = *this;
    result.noise = kPossibleNoise;
    return result;
  }
};

/// The sizes below which a solution is not held to its own size, but to these. The samples must
/// outlive it.
class ErrorFloors {
 public:
  ErrorFloors(const Samples& samples, const Accuracy& accuracy);

  Sizes at(double time, const Sketch& sketch) const;
  double error(double time, const Sketch& reference, const Sketch& other) const {
    return relative_error(reference, other, at(time, reference));
  }
  /// The relative error that this one of Y makes, if it may lie in any direction.
  double error_of_any(double time, const Sketch& sketch, double error) const;
  /// Whether a gain is held to more than its own size, though the Target does not ask for that.
  bool gain_is_below(double time, const Sketch& sketch) const;
  /// Whether the gain is below rounding at all times.
  bool gain_vanishes() const { return gain_vanishes_; }

 private:
  Accuracy accuracy_;
  const Projection& projection_;
  bool from_zero_;
  Sizes first_;
  double first_size_ = 0;
  Sizes peak_;
  bool gain_vanishes_ = true;
};

}  // namespace pdre
