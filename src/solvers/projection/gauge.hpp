#pragma once

#include "solvers/projection/space.hpp"

namespace pdre {

/// What is kept of X = V Y Vᵀ at one time to measure errors in X and in the gain without work of
/// size n: its products with random vectors, with B and with B R⁻¹, in orthonormal coordinates.
/// The coordinates of a smaller basis are the leading ones of a larger.
struct Sketch {
  Matrix x;
  Matrix xb;
  Matrix gain;
  /// ‖Y VᵀB‖ / (‖Y‖ ‖VᵀB‖). Rounding errors in Y reach the gain divided by this.
  double visibility = 1;
};

/// Makes the Sketches of one Projection.
class Gauge {
 public:
  /// With 24 probes an error is off by a factor of two about once in 10⁴ times, at worst.
  explicit Gauge(const Projection& projection, int probes = 24);

  Sketch of_factor(View z) const;
  Sketch of_matrix(View y) const;
  /// Of PPᵀ z zᵀ PPᵀ, and of P y Pᵀ.
  Sketch of_factor(View z, View p) const;
  Sketch of_matrix(View y, View p) const;

 private:
  Sketch from_product(const Matrix& product) const;

  Matrix root_;
  Matrix probes_;
  int random_probes_;
  int inputs_;
};

/// The distance between two Sketches, relative to the first.
struct Deviation {
  double x = 0;
  double gain = 0;
};

/// Sizes below which a Sketch is not held to its own size, but to these.
struct SizeFloors {
  double x = 0;
  double xb = 0;
  double gain = 0;
};

Deviation deviation(const Sketch& reference, const Sketch& other, const SizeFloors& floors = {});

}  // namespace pdre
