#pragma once

// Whether a controller stabilises the full plant. The plant's Krylov space and the controller's
// states together have the Arnoldi relation of the closed loop, with the plant's defect, so one
// space serves all controllers. docs/lqg.md derives the two tests on its residuals.

#include "krylov/krylov_space.hpp"
#include "lqg/plant.hpp"
#include "pdre/lqg.hpp"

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
  void project();
  LoopVerdict examine(const Controller& controller) const;

  const Plant& plant_;
  Options options_;
  NumericalRange range_;
  Block probe_;
  KrylovSpace space_;
  Matrix input_sizes_;  ///< Its outer product is about BᵀM⁻¹B.
  /// In the basis V: VᵀB, the coordinates of E⁻ᵀCᵀ and of the probe, and rows for the defect.
  Matrix inputs_, outputs_, start_, defect_;
};

}  // namespace pdre
