#pragma once

#include <functional>
#include <optional>

#include "dense/algebra.hpp"

namespace pdre {

/// A random state that a closed loop carries through the steps. Whatever can grow shows in it long
/// before it does in Y, so steps that follow it also follow a mode that is still faint.
class RadauProbe {
 public:
  /// The transposed closed loop at a share of the step, times a column.
  using Loop = std::function<Matrix(double share, const Matrix& u)>;

  RadauProbe(int size, double horizon);

  /// Changes to the coordinates of these orthonormal columns.
  void rotate(View q);
  /// Tries a step, and takes it unless its error is above `rtol`. Returns that ratio, or nothing if
  /// the stages could not be solved for. `triangle` is near the closed loop, and in Schur form.
  /// The iteration must cut its changes by `contraction` each time.
  std::optional<double> try_step(double length, const Loop& loop, const Matrix& triangle,
                                 double rtol, double contraction);
  /// The largest factor by which it has grown from any earlier time until now.
  double rise() const { return rise_; }

 private:
  double horizon_, rise_ = 1;
  Matrix source_, u_;
};

}  // namespace pdre
