#pragma once

// The parts of the error estimate, each from samples alone. docs/method.md derives them.

#include "linalg/spectral_bounds.hpp"
#include "solvers/projection/samples.hpp"

namespace pdre {

/// The error of the solution on a basis, judged by its change from that on a smaller basis.
struct ErrorEstimate {
  std::vector<double> errors = {};  ///< At each sample time.
  double worst = kInfinity;         ///< The largest of those that count.
  double early = kInfinity;         ///< The largest change before the first stored time.
  /// The error that the fall of the residual predicts for the larger basis, and that fall.
  double predicted = kInfinity;
  double contraction = 1;
  /// Whether the gain is somewhere so small that it was not held to its own size.
  bool gain_excused = false;
};

/// By how much to multiply a change to get an error, if the residual fell by the factor q.
double safety_factor(double q);

/// Whether the residual is at most `multiple` times its rounding errors at all times.
bool residual_at_rounding_level(const Samples& samples, double multiple);

/// `previous` may also be the same basis with other rounding errors.
ErrorEstimate estimate_error(const Samples& current, const Samples& previous,
                             const Accuracy& accuracy);

/// The most that the modes which a basis has not found can weigh in the data, along a line.
struct HiddenWeights {
  std::vector<double> decays = {};  ///< The largest real part that a mode can have there.
  std::vector<double> in_outputs = {}, in_initial = {};
  double step = 0;  ///< A mode of a discrete model counts for one step, however fast it decays.
};

/// For the lightly damped modes within the range whose real parts are below `line`.
HiddenWeights hidden_weights(const Projection& projection, const NumericalRange& range, double line,
                             double fastest_rate);

/// A bound on the error from those modes, which any two bases may have in common.
double hidden_mode_error(const Samples& samples, const HiddenWeights& weights,
                         const Accuracy& accuracy);

/// The error from the fast modes that the basis leaves out on purpose.
double left_out_error(const Samples& samples, const Accuracy& accuracy);

}  // namespace pdre
