#pragma once

#include "solvers/projection/error_source.hpp"

namespace pdre {

/// What the gain lacks because neither of two bases has come to the inputs, as behind a delay.
class UnreachedInputError : public ErrorSource {
 public:
  double error(const Trial& trial, const Accuracy& accuracy) const override;
};

/// Why no basis will do, if the inputs act on fast modes so strongly that rounding decides what
/// they do to the slow ones. Otherwise empty.
std::string inputs_lost_in_rounding(const Projection& projection, const Rates& rates, double rtol);

}  // namespace pdre
