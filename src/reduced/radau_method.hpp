#pragma once

#include <complex>
#include <vector>

#include "dense/algebra.hpp"

namespace pdre {

/// Collocation at the right Radau points of [0, 1], for a polynomial that is zero at 0. Its values
/// at the points are the columns of a matrix z, so the matrices here multiply z from the right.
struct RadauMethod {
  static constexpr int kStages = 5;
  static const RadauMethod& get();

  std::vector<double> points;
  Matrix slopes;         ///< Gives the slopes at the points,
  Matrix initial_slope;  ///< and at 0.
  /// `slopes` has one real eigenvalue and pairs of complex ones, of which one each is listed
  /// after it.
  std::vector<std::complex<double>> eigenvalues;
  /// To its eigenvectors, with a column for a real part and one for an imaginary part, and back.
  Matrix split, join;
  Matrix blocks;  ///< `slopes` in those coordinates.
  /// The largest error of the polynomial, for each unit by which its slope at 0 is off.
  double error_constant = 0;
  /// For u' = a u, the defect d at this point gives the error (1/kTestPoint − a)⁻¹d there, of fast
  /// and slow modes alike. It lies between the second and the third point, where that is largest.
  static constexpr double kTestPoint = 0.43;
  Matrix test_slope;  ///< Gives the slope there.

  /// Gives the value at s.
  Matrix weights(double s) const;
  /// The error at s, for each unit of it at kTestPoint.
  double error_shape(double s) const;
};

}  // namespace pdre
