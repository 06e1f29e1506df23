#pragma once

// The small plant of a design with its weights and noises worked in. Nothing here communicates.

#include "dense/lyapunov.hpp"
#include "pdre/lqg.hpp"
#include "problem/weights.hpp"
#include "reduced/equation.hpp"

namespace pdre {

/// What dense work must know of a small model's rates.
struct TimeScale {
  double slow_rate = 1;             ///< What the rounding errors of slow modes are relative to.
  double graded_about = kInfinity;  ///< As in ReducedEquation.
  Rounding rounding = Rounding::normwise;
  double least_decay = 0;  ///< A slower mode may be on the axis but for rounding.
  double period = 0;       ///< If positive, the model steps by this much.

  /// The pole for `graded_schur` with which the slowest and the fastest mode lose alike.
  double pole_for(View a) const;
};

/// The noise w is white and of unit intensity, and the cost is the mean of ‖z‖²:
///
///     x' = a x + bw w + bu u,    z = cz x + dzw w + dzu u,    y = cy x + dyw w + dyu u.
struct WeightedPlant {
  Matrix a, bw, bu, cz, cy, dzw, dzu, dyw, dyu;
  TimeScale time;
  /// What the noise costs before the next sample shows it.
  double cost_within_period = 0;

  int size() const { return a.rows(); }
  WeightedPlant transposed() const;
};

/// For a model from [u; w] to [y; z]. `noise` has that of w as Q, and that of v as R. The w of the
/// result is [w; v].
WeightedPlant weighted(const StateSpace& model, const Weights& cost, const Weights& noise,
                       const TimeScale& time);

/// From one sample to the next, with u held. It has the same mean cost. What enters y directly
/// becomes the noise of a sample. Throws Breakdown.
WeightedPlant sampled(const WeightedPlant& plant, double period);

/// Integrators xᵢ' = input·y, and the cost ‖cost·xᵢ‖².
struct Integrators {
  Matrix input, cost;

  int count() const { return input.rows(); }
};

/// For these entries of y, whose integrals have the weight rootᵀroot.
Integrators integrators_for(const WeightedPlant& plant, const std::vector<int>& outputs,
                            const Matrix& root);
/// They are its last states.
WeightedPlant with_integrators(const WeightedPlant& plant, const Integrators& integrators);

}  // namespace pdre
