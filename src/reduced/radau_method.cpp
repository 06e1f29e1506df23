#include "reduced/radau_method.hpp"

#include <algorithm>
#include <cmath>

#include "dense/factor.hpp"
#include "dense/piecewise.hpp"

namespace pdre {
namespace {

using Complex = std::complex<double>;
constexpr int kStages = RadauMethod::kStages;

// The zeros of the difference of the Legendre polynomials of the degrees kStages and kStages − 1,
// from the matrix of their recurrence (Golub, SIAM Review 15, 1973).
std::vector<double> radau_points() {
  Matrix recurrence(kStages, kStages);
  for (int i = 1; i < kStages; ++i)
    recurrence(i, i - 1) = recurrence(i - 1, i) = i / std::sqrt(4.0 * i * i - 1);
  recurrence(kStages - 1, kStages - 1) = kStages / (2.0 * kStages - 1);
  std::vector<double> points;
  for (const double x : symmetric_eigen(recurrence).values)
    points.insert(points.begin(), (1 + x) / 2);
  points.back() = 1;
  return points;
}

// The polynomial that is zero at 0 and at the points, and has the slope 1 at 0.
double node_polynomial(const std::vector<double>& points, double s) {
  double value = s;
  for (const double point : points) value *= 1 - s / point;
  return value;
}

// Entry (j, i) is the slope at node i of the polynomial that is 1 at node j and 0 at the others.
Matrix differentiation(const std::vector<double>& nodes) {
  const int count = static_cast<int>(nodes.size());
  std::vector<double> products(count, 1.0);
  for (int i = 0; i < count; ++i) {
    for (int j = 0; j < count; ++j) products[i] *= j == i ? 1 : nodes[i] - nodes[j];
  }
  Matrix slopes(count, count);
  for (int i = 0; i < count; ++i) {
    for (int j = 0; j < count; ++j) {
      if (j == i) continue;
      slopes(j, i) = products[i] / products[j] / (nodes[i] - nodes[j]);
      slopes(i, i) -= slopes(j, i);
    }
  }
  return slopes;
}

// The product of a − μ over the other eigenvalues μ takes any vector to the eigenvector.
std::vector<Complex> eigenvector(const Matrix& a, const std::vector<Complex>& values, Complex own) {
  std::vector<Complex> x(kStages, 1.0);
  for (const Complex other : values) {
    if (other == own) continue;
    std::vector<Complex> next(kStages);
    for (int i = 0; i < kStages; ++i) {
      for (int j = 0; j < kStages; ++j)
        next[i] += (a(i, j) - (i == j ? other : 0.0)) * x[j] / (own - other);
    }
    x = next;
  }
  return x;
}

RadauMethod make_method() {
  RadauMethod method;
  std::vector<double> nodes = method.points = radau_points();
  nodes.insert(nodes.begin(), 0);
  const Matrix slopes = differentiation(nodes);
  method.slopes = copy(part(slopes, 1, 1, kStages, kStages));
  method.initial_slope = copy(part(slopes, 1, 0, kStages, 1));
  std::vector<Complex> values = eigenvalues(method.slopes);
  std::ranges::sort(values, {}, [](Complex value) { return value.imag(); });
  for (const Complex value : values) {
    if (value.imag() < 0) continue;
    method.eigenvalues.push_back(value);
    const std::vector<Complex> x = eigenvector(method.slopes, values, value);
    Matrix parts(kStages, 2);
    for (int i = 0; i < kStages; ++i) parts(i, 0) = x[i].real(), parts(i, 1) = x[i].imag();
    method.split = beside(method.split, columns(parts, 0, value.imag() > 0 ? 2 : 1));
  }
  method.join = solve_linear(method.split, identity(kStages));
  for (const Complex value : method.eigenvalues) {
    const int first = method.blocks.rows(), size = first + (value.imag() > 0 ? 2 : 1);
    const Matrix block{{value.real(), value.imag()}, {-value.imag(), value.real()}};
    method.blocks = resized(method.blocks, size, size);
    assign(method.blocks, first, first, part(block, 0, 0, size - first, size - first));
  }
  method.test_slope = method.slopes * lagrange_weights(method.points, RadauMethod::kTestPoint);
  constexpr int kSamples = 200;
  for (int i = 1; i < kSamples; ++i) {
    method.error_constant = std::max(method.error_constant,
                                     std::abs(node_polynomial(method.points, 1.0 * i / kSamples)));
  }
  return method;
}

}  // namespace

const RadauMethod& RadauMethod::get() {
  static const RadauMethod method = make_method();
  return method;
}

Matrix RadauMethod::weights(double s) const {
  std::vector<double> nodes = points;
  nodes.push_back(0);
  return resized(lagrange_weights(nodes, s), kStages, 1);
}

double RadauMethod::error_shape(double s) const {
  return node_polynomial(points, s) / node_polynomial(points, kTestPoint);
}

}  // namespace pdre
