#include "solvers/projection/gauge.hpp"

#include <algorithm>
#include <cmath>

#include "dense/random.hpp"

namespace pdre {
namespace {

// Below this a number has begun to underflow, and stands for zero.
constexpr double kNegligible = 1e-270;

double relative_distance(const Matrix& reference, const Matrix& other, double floor) {
  const double distance = norm(reference - resized(other, reference.rows(), reference.cols()));
  if (std::isnan(distance)) return kInfinity;
  return distance <= kNegligible ? 0 : distance / std::max(norm(reference), floor);
}

}  // namespace

Gauge::Gauge(const Projection& projection, int probes)
    : root_(projection.root), random_probes_(probes), inputs_(projection.model.B.cols()) {
  Matrix random = std::sqrt(3.0 / probes) * pseudo_random(projection.size(), probes, 2);
  if (!root_.empty()) random = tr(root_) * random;
  probes_ = beside(beside(random, projection.model.B), projection.gain_input);
}

Sketch Gauge::of_factor(View z) const { return from_product(z * (tr(z) * probes_)); }

Sketch Gauge::of_matrix(View y) const { return from_product(y * probes_); }

Sketch Gauge::of_factor(View z, View p) const {
  const auto projected = [p](View x) { return p * (tr(p) * x); };
  return from_product(projected(z * (tr(z) * projected(probes_))));
}

Sketch Gauge::of_matrix(View y, View p) const { return from_product(p * (y * (tr(p) * probes_))); }

Sketch Gauge::from_product(const Matrix& product) const {
  const auto orthonormal = [&](int first, int count) {
    const View part = columns(product, first, count);
    return root_.empty() ? copy(part) : root_ * part;
  };
  const auto stretch = [&](int first, int count) {
    const double size = norm(columns(probes_, first, count));
    return size > 0 ? norm(columns(product, first, count)) / size : 0;
  };
  const double typical = stretch(0, random_probes_) * std::sqrt(product.rows());
  return {orthonormal(0, random_probes_), orthonormal(random_probes_, inputs_),
          orthonormal(random_probes_ + inputs_, inputs_),
          typical > 0 ? stretch(random_probes_, inputs_) / typical : 1};
}

Deviation deviation(const Sketch& reference, const Sketch& other, const SizeFloors& floors) {
  return {relative_distance(reference.x, other.x, floors.x),
          std::max(relative_distance(reference.xb, other.xb, floors.xb),
                   relative_distance(reference.gain, other.gain, floors.gain))};
}

}  // namespace pdre
