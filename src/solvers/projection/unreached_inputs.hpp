#pragma once

#include "solvers/projection/error_source.hpp"

namespace pdre {

/// What the gain lacks because neither of two bases has come to the inputs, as behind a delay.
class UnreachedInputError : public ErrorSource {
 public:
  double error(const Trial& trial, const Accuracy& accuracy) const override;
};

}  // namespace pdre
