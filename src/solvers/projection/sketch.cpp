#include "solvers/projection/sketch.hpp"

#include <algorithm>
#include <cmath>

#include "dense/factor.hpp"
#include "dense/random.hpp"

namespace pdre {

Matrix Projection::defect_at(double time) const {
  Matrix sum = defect;
  defect_terms.add_to(sum, time, time);
  return sum;
}

double Projection::residual(const Symmetric& y, double time) const {
  if (holds_x || defect.rows() == 0) return norm(y * tr(defect_at(time)));
  return norm(defect * (y * reach_after) + source_defect * reach);
}

Projection Projection::in_basis(View p) const {
  Projection result;
  result.model.B = tr(p) * model.B;
  result.model.equation.B = tr(p) * model.equation.B;
  result.state_sketch = state_sketch * p;
  result.gain_sketch = gain_sketch * p;
  result.input_scaling = input_scaling;
  result.holds_x = holds_x;
  return result;
}

double probed_norm(const Symmetric& y) {
  constexpr int kProbes = 4;
  return norm(y * pseudo_random(y.size(), kProbes, 2)) * std::sqrt(3.0 / kProbes);
}

Sketch sketch_of(const Value& y, const Projection& projection) {
  const Matrix& scaling = projection.input_scaling;
  const Matrix gain = y.gain ? y.gain->value : y * projection.model.equation.B;
  const Matrix yb = y.gain ? divide_triangular(gain, scaling) : y * projection.model.B;
  const double size = probed_norm(y);
  Sketch sketch{y.in_basis(tr(projection.state_sketch)).whole(),
                projection.state_sketch * yb,
                projection.gain_sketch * (gain * tr(scaling)),
                size,
                1,
                projection.holds_x};
  if (y.gain) {
    sketch.visibility = y.gain->scale > 0 ? norm(gain) / y.gain->scale : 0;
    sketch.cost = y.Symmetric::in_basis(tr(projection.gain_sketch)).whole();
    sketch.sensitivity = y.gain->sensitivity;
  } else if (size > 0) {
    const double inputs = norm(projection.model.B);
    sketch.visibility = inputs == 0 ? 0 : norm(yb) / inputs / size;
  }
  return sketch;
}

Sizes sizes_of(const Sketch& sketch, const Sizes& floors) {
  return {std::max(norm(sketch.x), floors.x), std::max(norm(sketch.xb), floors.xb),
          std::max(norm(sketch.gain), floors.gain), std::max(norm(sketch.cost), floors.cost)};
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
                   reference.holds_x && !reference.cost.empty()
                       ? relative(reference.cost, other.cost, sizes.cost)
                       : 0,
                   relative(reference.xb, other.xb, sizes.xb),
                   relative(reference.gain, other.gain, sizes.gain)});
}

}  // namespace pdre
