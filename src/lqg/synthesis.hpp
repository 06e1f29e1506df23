#pragma once

// Controllers with as many states as a small plant. Nothing here communicates.
//
// A Riccati solution X completes the square of the cost in u, and of γ²‖w‖² in w. That gives an
// equivalent plant in which u can make z vanish, given x and w. The same step on the transposed
// plant then lets y show w exactly, so the controller inverts both (Green and Limebeer, Linear
// Robust Control, 1995). With γ = ∞ this is the LQG controller, in steps too.

#include "dense/balancing.hpp"
#include "lqg/weighted_plant.hpp"

namespace pdre {

/// A Riccati equation of a design has no stabilising solution on this small plant.
class NoDesign : public Breakdown {
 public:
  NoDesign(const std::string& message, bool names_mode)
      : Breakdown(message), names_mode(names_mode) {}
  bool names_mode;
};

struct Synthesis {
  WeightedPlant equivalent;  ///< Its dzu and dyw are square.
  Matrix x, p;               ///< The solutions for the regulator and the filter.
  double cost = 0;           ///< The least, for γ = ∞.

  StateSpace controller() const;
};

/// Throws NoDesign.
Synthesis lqg_synthesis(const WeightedPlant& plant);
/// The filter is that of `plain`, since the controller knows its integrals. Throws NoDesign.
Synthesis integral_synthesis(const WeightedPlant& plant, const Integrators& integrators,
                             const Synthesis& plain);

/// The central controller, if one keeps the norm below γ. γ should be near 1.
std::optional<Synthesis> hinf_synthesis(const WeightedPlant& plant, double gamma);
/// A γ that has one and is within `rtol` of the least. The search begins at 1, and its first step
/// is by the factor 1 + `first_step`. Throws Breakdown.
double least_gamma_of(const WeightedPlant& plant, double rtol, double first_step);

/// For a plant in continuous time and its LQG synthesis, in any unit of z. Throws Breakdown.
BalancedStates coprime_balancing(const WeightedPlant& plant, const Synthesis& optimal);
/// Without the states that change norms near 1 by less than about `tolerance`.
WeightedPlant compressed(WeightedPlant plant, const BalancedStates& balancing, double tolerance);

/// For two Riccati solutions.
BalancedStates balanced(const Matrix& x, const Matrix& p);

/// A controller, with two ways to choose the states that it keeps.
class ReducibleController {
 public:
  /// By the Riccati solutions (Jonckheere and Silverman, IEEE Trans. Automat. Control 28, 1983), or
  /// by the controller's blocks of the closed loop's Gramians (Ceton, Wortelboer and Bosgra, 1993).
  static constexpr int kWays = 4;

  /// `plain` is the same synthesis without the integrators. Throws Breakdown.
  ReducibleController(const Synthesis& synthesis, const Synthesis& plain,
                      const Integrators& integrators);

  /// With at most so many states. The integrators are the last of them, and stay exact.
  StateSpace truncated(int way, int order) const;

 private:
  StateSpace full_;
  int integrators_;
  std::vector<BalancedStates> ways_;
};

}  // namespace pdre
