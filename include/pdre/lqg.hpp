#pragma once

// Output-feedback controllers of low order for
//
//     E x' = A x + B u + Bw w,    y = C x + D u + v,    z = Cz x,    cost zᵀQz + 2zᵀNu + uᵀRu.
//
// Without Bw it is B, and without Cz, z = C x + D u. docs/design.md has the method.

#include <array>
#include <limits>
#include <optional>
#include <string>
#include <vector>

#include "pdre/matrix.hpp"
#include "pdre/options.hpp"
#include "pdre/problem.hpp"

namespace pdre {

struct LqgDesign {
  /// The controller's states, with its integrators. Give this or the tolerance.
  std::optional<int> order = {};
  /// Asks for the least order with at most this `truncation_error`, raised until it stabilises.
  std::optional<double> tolerance = {};
  Matrix process_noise = {};  ///< The intensity of w: semidefinite. Default: I.
  /// The intensity of v, or with a sample time the covariance of a sample: definite. Default: I.
  Matrix measurement_noise = {};
  /// The entries of y, counted from 0, that the controller integrates and so holds at zero.
  std::vector<int> integral = {};
  Matrix integral_weight = {};  ///< Of their integrals in the design's cost: definite. Default: I.
};

/// The norm is that from w and v, each in units of the root of its noise, to the root of the cost.
struct HinfDesign {
  /// Default: the least order that reaches the aim.
  std::optional<int> order = {};
  /// The norm that must be reached. Default: the aim is 1.1 times the least, and may be missed.
  std::optional<double> gamma = {};
  Matrix process_noise = {};
  Matrix measurement_noise = {};
};

/// x' = a x + b u, y = c x + d u.
struct StateSpace {
  Matrix a = {}, b = {}, c = {}, d = {};
};

/// z' = a z + b y, u = c z + d y. It stabilises the full plant, and is the same on all ranks.
struct Controller {
  Matrix a = {}, b = {}, c = {}, d = {};
  /// Descending. Those below about `error_estimate` times the first are rough.
  std::vector<double> characteristic_values = {};
  /// 2 Σ μ/√(1 + μ²) over the characteristic values μ that were left out.
  double truncation_error = 0;
  /// The relative error of the costs, and of the characteristic values beside the first.
  double error_estimate = 0;
  std::vector<std::string> notes = {};

  /// If positive, z(k+1) = a z + b y(k), and u = c z + d y(k) is held for this long.
  double sample_time = 0;
  /// Mean costs with the full plant: with this controller, the best one of any order, and none.
  double cost = 0, optimal_cost = 0, open_loop_cost = 0;
  /// The least singular value of the return difference at the plant's input.
  double modulus_margin = 0;
  /// The loop stays stable if any one input is multiplied by a factor between these two,
  std::array<double, 2> gain_margin = {};
  /// or if its phase changes by less than so many degrees.
  double phase_margin = 0;
  /// From `hinf`: the norm with the full plant, and the least that any controller reaches.
  double gamma = std::numeric_limits<double>::quiet_NaN();
  double least_gamma = std::numeric_limits<double>::quiet_NaN();
  /// The converged small model from [u; w] to [y; z], in continuous time and without weights.
  StateSpace plant = {};
};

/// Collective. The LQG controller of the plant, reduced. The plant's `final_time`, `form` and
/// initial value are not read. Throws InputError, or SolveError if the design misses
/// `options.rtol` or is stopped, or if the order does not stabilise: the message then names one
/// that does.
Controller lqg(const Equation& plant, const LqgDesign& design, const Options& options = {});

/// Collective. The central H∞ controller, reduced, with the same errors. A `gamma` below the least
/// is a SolveError that names the least.
Controller hinf(const Equation& plant, const HinfDesign& design = {}, const Options& options = {});

}  // namespace pdre
