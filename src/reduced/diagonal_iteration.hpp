#pragma once

#include <algorithm>

#include "reduced/equation.hpp"

namespace pdre {

/// Adds its transpose to a k×k matrix.
void add_transpose(auto* a, std::size_t k) {
  constexpr std::size_t kStrip = 16;  // So the strided side stays in the cache.
  for (std::size_t first = 0; first < k; first += kStrip) {
    for (std::size_t j = first; j < k; ++j) {
      for (std::size_t i = first; i < std::min(first + kStrip, j + 1); ++i)
        a[j * k + i] = a[i * k + j] += a[j * k + i];
    }
  }
}

/// Improves the stages of a Radau step by solves with a diagonal matrix in place of the closed
/// loop. What each change leaves of the residual is found in single precision, in half the time.
class DiagonalIteration {
 public:
  /// For the equations at the points of a step of this length.
  DiagonalIteration(const std::vector<ReducedEquation>& frozen, const Matrix& diagonal,
                    double length);

  /// Both add a change to the stages, and return the norm of that for each. The first takes their
  /// residuals. The second takes what the last change has left, given Y B before and after it.
  std::vector<double> solve(const Matrix& residuals, Matrix& stages);
  std::vector<double> repeat(const std::vector<Matrix>& before, const std::vector<Matrix>& after,
                             Matrix& stages);

 private:
  std::vector<double> add_solution(const auto* residuals, double factor, Matrix& stages);

  double length_;
  int k_, width_;
  std::vector<double> rates_;
  double unit_ = 0;
  /// For each stage the last change over `unit_`, and `length_` times A beside its diagonal. Both
  /// have more columns or rows, up to `width_`, whose product is the change of the feedback.
  std::vector<float> changes_, rests_, residuals_;
};

}  // namespace pdre
