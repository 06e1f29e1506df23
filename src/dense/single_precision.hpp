#pragma once

#include <vector>

#include "dense/algebra.hpp"

namespace pdre {

/// A matrix of any magnitude with seven digits, whose products take half the time. Entries below
/// the rounding errors of its norm count as zero.
class SinglePrecision {
 public:
  /// The view must not be transposed.
  explicit SinglePrecision(View a);

  Matrix operator*(const SinglePrecision& b) const;

 private:
  int rows_, cols_;
  double norm_;
  std::vector<float> entries_;  ///< Over the norm.
};

}  // namespace pdre
