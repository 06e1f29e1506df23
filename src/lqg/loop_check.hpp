#pragma once

// Whether a controller stabilises the full plant. The plant's Krylov space and the controller's
// states together have the Arnoldi relation of the closed loop, with the plant's defect, so one
// space serves all controllers. docs/design.md derives the two tests on its residuals.

#include "lqg/plant.hpp"
#include "pdre/lqg.hpp"
#include "solvers/projection/space.hpp"

namespace pdre {

enum class Stability { stable, unstable, unknown };

struct LoopVerdict {
  Stability stability = Stability::unknown;
  double growth_rate = 0;  ///< The largest real part of an eigenvalue of the projected loop.
};

class LoopCheck {
 public:
  /// Collective. The plant must outlive this. The space grows up to `options.max_columns`.
  LoopCheck(const Plant& plant, Options options);
  LoopCheck(const LoopCheck&) = delete;
  LoopCheck& operator=(const LoopCheck&) = delete;

  /// Collective. For a controller with d = 0.
  LoopVerdict judge(const Controller& controller);
  int columns() const { return space_.size(); }

 private:
  bool grow();
  LoopVerdict examine(const Controller& controller) const;

  const Plant& plant_;
  Options options_;
  /// Its Krylov space starts from all outputs, and from a random probe in the place of Z0.
  ProblemData probing_;
  Observer unobserved_;
  Task task_;
  Spectrum spectrum_;
  ExactDynamics dynamics_;
  ProjectionSpace space_;
  Projection projection_;  ///< On rank 0.
  Matrix seen_outside_;    ///< BᵀU for the open block U.
};

}  // namespace pdre
