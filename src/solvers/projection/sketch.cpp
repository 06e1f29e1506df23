#include "solvers/projection/sketch.hpp"

#include <algorithm>
#include <cmath>

#include "dense/factor.hpp"
#include "dense/lyapunov.hpp"
#include "dense/random.hpp"

namespace pdre {

Matrix Projection::residual_of(const Symmetric& y, double time) const {
  Matrix rows = defect.rows;
  defect_terms.add_to(rows, time, time);
  const Matrix image = y * tr(rows);
  return reach && rows.rows() > 0 ? tr(reach->after) * image + tr(reach->source) : image;
}

void Projection::drop_defect() { defect.rows = Matrix(0, size()); }

Projection Projection::in_basis(View p) const {
  Projection result;
  result.model.B = tr(p) * model.B;
  result.model.equation.B = tr(p) * model.equation.B;
  result.state_sketch = state_sketch * p;
  result.gain_sketch = gain_sketch * p;
  result.input_scaling = input_scaling;
  result.target = target;
  return result;
}

double probed_norm(const Symmetric& y) {
  constexpr int kProbes = 4;
  return norm(y * pseudo_random(y.size(), kProbes, 2)) * std::sqrt(3.0 / kProbes);
}

Value Follower::operator()(const Value& y) {
  const bool follows = lasting_ && y.increment;
  Value result = follows ? Value(Symmetric::of_sum(*lasting_, tr(p_) * y.factor_part().value()))
                         : y.in_basis(p_);
  if (!follows) lasting_ = y.increment ? result.matrix_part() : std::nullopt;
  if (follows) result.increment = y.increment;
  if (lasting_) add_outer(*lasting_, columns(result.factor_part().value(), 0, y.increment->rise));
  return result;
}

Sketch sketch_of(const Value& y, const Projection& projection) {
  return sketch_of(y, projection, y.Symmetric::in_basis(tr(projection.state_sketch)).whole());
}

Sketch sketch_of(const Value& y, const Projection& projection, Matrix x) {
  const Matrix& scaling = projection.input_scaling;
  const Matrix gain = y.gain ? y.gain->value : y * projection.model.equation.B;
  const Matrix yb = y.gain ? divide_triangular(gain, scaling) : y * projection.model.B;
  const double size = probed_norm(y);
  Sketch sketch{std::move(x), projection.state_sketch * yb,
                projection.gain_sketch * (gain * tr(scaling)), size, 1};
  if (y.gain) {
    sketch.visibility = y.gain->scale > 0 ? norm(gain) / y.gain->scale : 0;
    sketch.cost = y.Symmetric::in_basis(tr(projection.gain_sketch)).whole();
    sketch.sensitivity = y.gain->sensitivity;
  } else if (size > 0) {
    const double inputs = norm(projection.model.B);
    sketch.visibility = inputs == 0 ? 0 : norm(yb) / inputs / size;
  }
  if (const Matrix& bw = projection.model.Bw; bw.cols() > 0) sketch.disturbed = tr(bw) * (y * bw);
  projection.target->keep_covered(sketch);
  return sketch;
}

Sizes sizes_of(const Sketch& sketch, const Sizes& floors) {
  return {std::max(norm(sketch.x), floors.x), std::max(norm(sketch.xb), floors.xb),
          std::max(norm(sketch.gain), floors.gain), std::max(norm(sketch.cost), floors.cost)};
}

double relative_error(const Sketch& reference, const Sketch& other, const Sizes& floors) {
  const auto relative = [](const Matrix& a, const Matrix& b, double size) {
    const double distance = norm(a - b);
    return !std::isfinite(distance) ? kInfinity : distance <= kUnderflow ? 0 : distance / size;
  };
  const Sizes sizes = sizes_of(reference, floors);
  return std::max({relative(reference.x, other.x, sizes.x),
                   reference.cost.empty() ? 0 : relative(reference.cost, other.cost, sizes.cost),
                   relative(reference.xb, other.xb, sizes.xb),
                   relative(reference.gain, other.gain, sizes.gain)});
}

}  // namespace pdre
