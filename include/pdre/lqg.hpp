#pragma once

// An output-feedback controller of low order. docs/design.md has the method.

#include <optional>
#include <string>
#include <vector>

#include "pdre/matrix.hpp"
#include "pdre/options.hpp"
#include "pdre/problem.hpp"

namespace pdre {

/// The noises in E x' = A x + B (u + w), y = C x + D u + v, and how far to reduce.
struct LqgDesign {
  /// The controller's states. Give this or the tolerance.
  std::optional<int> order = {};
  /// Asks for the least order with at most this `truncation_error`, raised until it stabilises.
  std::optional<double> tolerance = {};
  Matrix process_noise = {};      ///< The intensity of w: semidefinite, ℓ×ℓ. Default: I.
  Matrix measurement_noise = {};  ///< The intensity of v: definite, s×s. Default: I.
};

/// z' = a z + b y, u = c z + d y. It stabilises the full plant, and is the same on all ranks.
struct Controller {
  Matrix a, b, c, d;
  /// Descending. Those below about `error_estimate` times the first are rough.
  std::vector<double> characteristic_values;
  /// 2 Σ μ/√(1 + μ²) over the characteristic values μ that were left out.
  double truncation_error = 0;
  /// The larger of those of the two Riccati solutions.
  double error_estimate = 0;
  std::vector<std::string> notes = {};
};

/// Collective. The LQG controller of the plant, reduced by LQG balanced truncation. The plant's Q,
/// R and N weigh the regulator; its `final_time`, `form` and initial value are not read. `options`
/// are those of both algebraic solves. Throws InputError, or SolveError if a solve misses its
/// tolerance or is stopped, or if the order does not stabilise: the message then names one that
/// does.
Controller lqg(const Equation& plant, const LqgDesign& design, const Options& options = {});

}  // namespace pdre
