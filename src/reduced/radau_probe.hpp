#pragma once

#include <optional>

#include "dense/algebra.hpp"

namespace pdre {

/// A random state that a closed loop carries through the steps. Whatever can grow shows in it long
/// before it does in Y, so steps that follow it also follow a mode that is still faint.
class RadauProbe {
 public:
  RadauProbe(int size, double horizon);

  /// Changes to the coordinates of these orthonormal columns.
  void rotate(View q);
  /// Tries a step, and takes it unless its error is above `rtol`. Returns that ratio, or nothing if
  /// the stages could not be solved for. The closed loops are those at the points and at the test
  /// point, and `triangle` is a Schur form near them. The iteration must cut its changes by
  /// `contraction` each time.
  std::optional<double> try_step(double length, const std::vector<Matrix>& loops,
                                 const Matrix& triangle, double rtol, double contraction);
  /// The largest factor by which it has grown from any earlier time until now.
  double rise() const { return rise_; }

 private:
  double horizon_, rise_ = 1;
  Matrix source_, u_;
};

}  // namespace pdre
