#pragma once

#include <petscts.h>

#include <array>
#include <string>

#include "pdre/handle.hpp"

namespace pdre {

/// What `-<prefix>ts_*` says about the steps.
struct StepLimits {
  double rtol = 0;
  double longest = 0;
  long most_steps = 0;
};

/// The five-stage, stiffly accurate SDIRK method of order 4 with γ = 1/4, and its embedded method
/// of order 3 (Hairer and Wanner). PETSc's own schemes of this order begin with an explicit stage,
/// which would need x' and so a solve with E.
struct Sdirk {
  static constexpr int kOrder = 4;
  static constexpr int kStages = 5;
  using Row = std::array<double, kStages>;
  static constexpr Row kWeights{25. / 24, -49. / 48, 125. / 16, -85. / 12, 1. / 4};
  static constexpr Row kEmbeddedWeights{59. / 48, -17. / 96, 225. / 32, -85. / 12, 0};

  /// Collective. A TS of this method that takes each step at the size it is given, and solves each
  /// stage by one linear solve. Throws InputError for `-<prefix>ts_*` options that undo this.
  static Handle<TS> create(MPI_Comm comm, const std::string& prefix);

  static StepLimits limits(TS ts);
};

}  // namespace pdre
