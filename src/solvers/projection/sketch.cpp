#include "solvers/projection/sketch.hpp"

#include <algorithm>
#include <cmath>

#include "dense/random.hpp"

namespace pdre {

double Projection::residual(const Symmetric& y) const {
  if (holds_x || defect.rows() == 0) return norm(y * tr(defect));
  return norm(defect * (y * reach) + source_defect * reach);
}

Projection Projection::in_basis(View p) const {
  const ReducedEquation& equation = model.equation;
  Projection result;
  result.model.B = tr(p) * model.B;
  result.model.equation = {tr(p) * equation.A * p, tr(p) * equation.B, equation.C * p,
                           tr(p) * equation.Z0};
  result.state_sketch = state_sketch * p;
  result.gain_sketch = gain_sketch * p;
  result.input_scaling = input_scaling;
  result.holds_x = holds_x;
  return result;
}

Sketch sketch_of(const Symmetric& y, const Projection& projection, const Dynamics& dynamics) {
  constexpr int kProbes = 4;
  const Matrix yb = y * projection.model.B;
  const Matrix gain = dynamics.gain(projection.model.equation, y) * tr(projection.input_scaling);
  const double size = norm(y * pseudo_random(y.size(), kProbes, 2)) * std::sqrt(3.0 / kProbes);
  const double inputs = norm(projection.model.B);
  return {y.in_basis(tr(projection.state_sketch)).whole(),
          projection.state_sketch * yb,
          projection.gain_sketch * gain,
          size,
          size == 0     ? 1
          : inputs == 0 ? 0
                        : norm(yb) / inputs / size,
          projection.holds_x};
}

Sizes sizes_of(const Sketch& sketch, const Sizes& floors) {
  return {std::max(norm(sketch.x), floors.x), std::max(norm(sketch.xb), floors.xb),
          std::max(norm(sketch.gain), floors.gain)};
}

double relative_error(const Sketch& reference, const Sketch& other, const Sizes& floors) {
  const auto relative = [](const Matrix& a, const Matrix& b, double size) {
    // Below this a number has begun to underflow, and stands for zero.
    constexpr double kNegligible = 1e-270;
    const double distance = norm(a - b);
    return !std::isfinite(distance) ? kInfinity : distance <= kNegligible ? 0 : distance / size;
  };
  const Sizes sizes = sizes_of(reference, floors);
  return std::max({reference.holds_x ? relative(reference.x, other.x, sizes.x) : 0,
                   relative(reference.xb, other.xb, sizes.xb),
                   relative(reference.gain, other.gain, sizes.gain)});
}

}  // namespace pdre
