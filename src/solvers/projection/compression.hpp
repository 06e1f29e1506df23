#pragma once

#include "solvers/projection/error_estimate.hpp"

namespace pdre {

/// The share of the tolerance that compression may use up.
constexpr double kCompressionShare = 0.1;

/// Few orthonormal columns P such that PPᵀ Y PPᵀ keeps X and the gain of all the samples, and of
/// `others`, within their share of the tolerance. Times that the tolerance does not
/// cover are kept to `early_error`. It does not communicate.
Matrix compression_for(const Samples& samples, const Accuracy& accuracy, double early_error = 0,
                       const std::vector<Matrix>& others = {});

}  // namespace pdre
