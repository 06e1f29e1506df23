#pragma once

#include <vector>

#include "reduced/equation.hpp"

namespace pdre {

struct BdfSettings {
  int order = 2;
  double dt = 0;  ///< 0: one step from each time to the next.
  /// ‖BᵀZ0‖₂², the rate at which a large initial value falls. It sets how finely the start is
  /// graded, and is given so that all bases and solvers take the same steps.
  double initial_rate = 0;
  /// If not empty, one for each interval between the times, in place of `dt`.
  std::vector<double> interval_dt = {};
};

/// One step for Y' = F(Y). With Y₀, Y₁, … the values so far, newest first, it solves
///
///     Y = Σ alpha[i] Yᵢ + h_beta F(Y).
struct BdfStep {
  double time = 0;  ///< Where the step ends.
  /// Steps of equal length after equal steps have the same bits here, so it can key a cache.
  double h_beta = 0;
  std::vector<double> alpha;  ///< At most `order` entries, some of them negative.
  /// Σ extrapolation[i] Yᵢ predicts Y. At most `order` + 1 entries.
  std::vector<double> extrapolation;
  int stored = -1;  ///< The index of the stored time that the step reaches, or −1.
};

/// The coefficients alone. `lengths` are those of this step and the ones before it, newest first.
BdfStep bdf_coefficients(const std::vector<double>& lengths, std::size_t order);

/// The steps from 0 through the strictly ascending `times`, the first of which is 0.
///
/// Each interval is cut into equal steps no longer than `dt`. Order 1 takes just those. Orders 2
/// and 3 halve them where the start, a large initial value or a jump in length calls for it.
/// Throws InputError if there would be too many.
std::vector<BdfStep> bdf_schedule(const BdfSettings& settings, const std::vector<double>& times);

/// How many equal steps no longer than dt make up `length`: one if dt is 0. Throws InputError if
/// there would be too many.
int equal_step_count(double length, double dt);

/// ‖BᵀZ0‖₂² from BᵀZ0, for BdfSettings::initial_rate.
double initial_rate(View bt_z0);

}  // namespace pdre
