#pragma once

#include "solvers/projection/error_source.hpp"

namespace pdre {

/// The error of BwᵀX Bw, beside its largest size on the horizon. A disturbance may act mostly on
/// modes that are a tiny part of X, and those then decide whether a game has a solution.
class DisturbanceError : public ErrorSource {
 public:
  double error(const Trial& trial, const Accuracy& accuracy) const override;
};

}  // namespace pdre
