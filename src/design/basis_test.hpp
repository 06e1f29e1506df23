#pragma once

#include "design/port_model.hpp"

namespace pdre {

/// The points on the boundary of stability at which responses are compared: the resonances and a
/// logarithmic grid, but none beside a marginal mode.
PortModel::Points telling_points(const PortModel& of_outputs, const PortModel& of_inputs,
                                 const Rates& rates);

/// What is known of the modes that the spaces lack.
struct HiddenModes {
  double decay = kInfinity;  ///< None decays more slowly.
  double amplification = 1;  ///< Of their response, as they drive each other.
};

/// What the two spaces lack, from their residuals.
struct BasisTest {
  BasisTest() = default;
  /// `pairing` is the norm of E times the open block of the inputs, dual to that of the outputs.
  /// For rank 0 alone. Throws Breakdown.
  BasisTest(const PortModel& of_outputs, const PortModel& of_inputs, double pairing,
            const Spectrum& spectrum, HiddenModes hidden);

  /// A bound on the error of the JointModel's transfer function.
  double error = kInfinity;
  /// The largest gain, roughly.
  double peak = 0;
  /// The larger relative residual of the two at the lowest frequency, which the maps depend on.
  double state_residual = kInfinity;
  double kept_residual = 0;
  double slowest_decay = kInfinity;
  int marginal_modes = 0;
};

}  // namespace pdre
