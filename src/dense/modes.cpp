#include "dense/modes.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <span>

#include "dense/lapack.hpp"

namespace pdre {
namespace {

using Complex = Modes::Complex;
constexpr Complex kOne = 1, kZero = 0;

std::vector<Complex> to_complex(View a) {
  const Matrix plain = copy(a);
  return {plain.data(), plain.data() + plain.size()};
}

double length(const std::vector<Complex>& x) {
  return cblas_dznrm2(static_cast<int>(x.size()), x.data(), 1);
}

Complex& diagonal_entry(std::vector<Complex>& square, int size, int i) {
  return square[static_cast<std::size_t>(i) * (size + 1)];
}

// By inverse iteration, which is quick where it matters: for a value far below the others.
double smallest_singular_value(const std::vector<Complex>& triangle, int size) {
  std::vector<Complex> x(size);
  for (int i = 0; i < size; ++i) x[i] = std::polar(1 / std::sqrt(size), 1.0 * i * i);
  double growth = 0;
  for (int sweep = 0; sweep < 6; ++sweep) {
    cblas_ztrsv(CblasColMajor, CblasUpper, sweep % 2 == 0 ? CblasConjTrans : CblasNoTrans,
                CblasNonUnit, size, triangle.data(), size, x.data(), 1);
    growth = length(x);
    if (!std::isfinite(growth)) return 0;
    for (Complex& entry : x) entry /= growth;
  }
  return 1 / growth;
}

// Enough for the speed of a product of matrices.
constexpr int kRowsTogether = 128;

// f (t − z)⁻¹ for a triangular t and all points z, one above the other. Only the diagonal differs
// between them, so they share the products with the rest.
std::vector<Complex> times_resolvents(const std::vector<Complex>& f, const std::vector<Complex>& t,
                                      int size, std::span<const Complex> points) {
  constexpr int kBlock = 16;
  constexpr Complex kMinusOne = -1;
  const int s = static_cast<int>(f.size()) / size, rows = s * static_cast<int>(points.size());
  std::vector<Complex> x(static_cast<std::size_t>(rows) * size);
  const auto column = [&](int j) { return &x[static_cast<std::size_t>(j) * rows]; };
  const auto entry = [&](int i, int j) { return &t[static_cast<std::size_t>(j) * size + i]; };
  for (int j = 0; j < size; ++j) {
    const int first = j - j % kBlock;
    if (j == first) {
      cblas_zgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, rows, std::min(kBlock, size - j), j,
                  &kMinusOne, x.data(), rows, entry(0, j), size, &kZero, column(j), rows);
    }
    cblas_zgemv(CblasColMajor, CblasNoTrans, rows, j - first, &kMinusOne, column(first), rows,
                entry(first, j), 1, &kOne, column(j), 1);
    Complex* next = column(j);
    for (const Complex point : points) {
      const Complex factor = kOne / (*entry(j, j) - point);
      for (int i = 0; i < s; ++i, ++next) *next = (*next + f[j * s + i]) * factor;
    }
  }
  return x;
}

}  // namespace

Schur transposed(const Schur& a) {
  const int last = a.t.rows() - 1;
  Schur result = a;
  for (int j = 0; j <= last; ++j) {
    assign(result.q, 0, j, columns(a.q, last - j, 1));
    for (int i = 0; i <= last; ++i) result.t(i, j) = a.t(last - j, last - i);
    result.values[j] = std::conj(a.values[last - j]);
  }
  return result;
}

// A rotation by its eigenvector makes each 2×2 block triangular.
Modes::Modes(const Schur& schur)
    : size_(schur.t.rows()), triangle_(to_complex(schur.t)), vectors_(to_complex(schur.q)) {
  const auto n = static_cast<std::size_t>(size_);
  for (std::size_t j = 0; j < n; ++j) {
    if (j + 1 < n && triangle_[j * n + j + 1] != kZero) {
      Complex upper = schur.values[j] - triangle_[(j + 1) * (n + 1)],
              lower = triangle_[j * n + j + 1];
      const double length = std::hypot(std::abs(upper), std::abs(lower));
      upper /= length;
      lower /= length;
      const auto rotate = [](Complex& x, Complex& y, Complex c, Complex s) {
        const Complex first = c * x + s * y;
        y = std::conj(c) * y - std::conj(s) * x;
        x = first;
      };
      for (std::size_t i = 0; i < n; ++i) {
        rotate(triangle_[i * n + j], triangle_[i * n + j + 1], std::conj(upper), std::conj(lower));
      }
      for (std::size_t i = 0; i < n; ++i) {
        rotate(triangle_[j * n + i], triangle_[(j + 1) * n + i], upper, lower);
        rotate(vectors_[j * n + i], vectors_[(j + 1) * n + i], upper, lower);
      }
      triangle_[j * n + j + 1] = 0;
    }
    values_.push_back(triangle_[j * (n + 1)]);
  }
}

std::vector<Complex> Modes::times_vectors(View c) const {
  const std::vector<Complex> left = to_complex(c);
  std::vector<Complex> product(left.size());
  if (c.rows == 0) return product;
  cblas_zgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, c.rows, size_, size_, &kOne, left.data(),
              c.rows, vectors_.data(), size_, &kZero, product.data(), c.rows);
  return product;
}

std::vector<Complex> Modes::coordinates(View b) const {
  const std::vector<Complex> right = to_complex(b);
  std::vector<Complex> product(right.size());
  if (product.empty()) return product;
  cblas_zgemm(CblasColMajor, CblasConjTrans, CblasNoTrans, size_, b.cols, size_, &kOne,
              vectors_.data(), size_, right.data(), size_, &kZero, product.data(), size_);
  return product;
}

double Modes::distance_to_hidden_mode(Complex lambda, View c) const {
  std::vector<Complex> triangle = triangle_, below = times_vectors(c);
  for (int i = 0; i < size_; ++i) diagonal_entry(triangle, size_, i) -= lambda;
  if (c.rows > 0) {
    const int block = std::min(size_, 16);
    std::vector<Complex> reflectors(static_cast<std::size_t>(block) * size_);
    require_success(LAPACKE_ztpqrt(LAPACK_COL_MAJOR, c.rows, size_, 0, block, triangle.data(),
                                   size_, below.data(), c.rows, reflectors.data(), block),
                    "ztpqrt");
  }
  return smallest_singular_value(triangle, size_);
}

// Slow modes gather at 1 and at −1. A polynomial of the basis may have a lobe for each column.
std::vector<double> Modes::telling_angles() const {
  constexpr double kPi = std::numbers::pi;
  std::vector<double> angles;
  double from_one = 1, from_minus_one = 1;
  for (const Complex value : values_) {
    if (value.imag() > 1 - std::abs(value)) angles.push_back(std::abs(std::arg(value)));
    from_one = std::min(from_one, std::abs(value - 1.0));
    from_minus_one = std::min(from_minus_one, std::abs(value + 1.0));
  }
  const int lobes = std::clamp(size_, 8, 64);
  for (int i = 0; i <= lobes; ++i) angles.push_back(i * kPi / lobes);
  for (int i = 1; i < 100; ++i) {
    const double angle = kPi / lobes / std::exp2(i / 2.0);
    if (4 * angle > from_one) angles.push_back(angle);
    if (4 * angle > from_minus_one) angles.push_back(kPi - angle);
  }
  return angles;
}

std::vector<double> Modes::telling_frequencies(double highest, const TimeAxis& axis) const {
  if (axis.discrete) return telling_angles();
  std::vector<double> frequencies{0};
  double slowest = highest;
  for (const Complex value : values_) {
    if (value.imag() > std::abs(value.real()) && value.imag() <= highest) {
      frequencies.push_back(value.imag());
    }
    slowest = std::min(slowest, std::abs(value));
  }
  const int count =
      highest > 0 ? static_cast<int>(2 * std::log2(std::min(4 * highest / slowest, 1 / kEpsilon)))
                  : 0;
  for (int i = 0; i < count; ++i) frequencies.push_back(highest / std::exp2(i / 2.0));
  return frequencies;
}

Matrix Modes::responses(const std::vector<Complex>& points, View b) const {
  Matrix parts(size_, 2 * static_cast<int>(points.size()));
  if (size_ == 0) return parts;
  std::vector<Complex> start = times_vectors(tr(b)), shifted = triangle_, all;
  for (Complex& entry : start) entry = -std::conj(entry);
  for (const Complex point : points) {
    for (int i = 0; i < size_; ++i) diagonal_entry(shifted, size_, i) = values_[i] - point;
    Complex* x = &*all.insert(all.end(), start.begin(), start.end());
    cblas_ztrsv(CblasColMajor, CblasUpper, CblasNoTrans, CblasNonUnit, size_, shifted.data(), size_,
                x, 1);
  }
  std::vector<Complex> rotated(all.size());
  cblas_zgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, size_, parts.cols() / 2, size_, &kOne,
              vectors_.data(), size_, all.data(), size_, &kZero, rotated.data(), size_);
  auto entry = rotated.begin();
  for (int j = 0; j < parts.cols(); j += 2) {
    for (int i = 0; i < size_; ++i, ++entry) {
      parts(i, j) = entry->real();
      parts(i, j + 1) = entry->imag();
    }
  }
  return parts;
}

std::vector<Matrix> Modes::transfer(const std::vector<Complex>& points, View b, View c) const {
  const int outputs = c.rows, inputs = b.cols;
  std::vector values(points.size(), Matrix(2 * outputs, 2 * inputs));
  if (size_ == 0 || outputs == 0 || inputs == 0) return values;
  const std::vector<Complex> starts = coordinates(b), ends = times_vectors(c);
  std::vector<Complex> shifted = triangle_, value(static_cast<std::size_t>(outputs) * inputs);
  const Complex negative = -1;
  for (std::size_t p = 0; p < points.size(); ++p) {
    for (int i = 0; i < size_; ++i) diagonal_entry(shifted, size_, i) = values_[i] - points[p];
    std::vector<Complex> x = starts;
    for (std::size_t first = 0; first < x.size(); first += size_) {
      cblas_ztrsv(CblasColMajor, CblasUpper, CblasNoTrans, CblasNonUnit, size_, shifted.data(),
                  size_, &x[first], 1);
    }
    cblas_zgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, outputs, inputs, size_, &negative,
                ends.data(), outputs, x.data(), size_, &kZero, value.data(), outputs);
    auto entry = value.begin();
    for (int j = 0; j < inputs; ++j) {
      for (int i = 0; i < outputs; ++i, ++entry) {
        values[p](i, j) = values[p](outputs + i, inputs + j) = entry->real();
        values[p](outputs + i, j) = entry->imag();
        values[p](i, inputs + j) = -entry->imag();
      }
    }
  }
  return values;
}

// Hammarling, IMA J. Numer. Anal. 2, 1982. The last state of a triangular system depends on no
// other, which gives the last column of the factor and leaves such a system with other inputs.
Matrix Modes::gramian_factor(View b, const TimeAxis& axis) const {
  if (size_ == 0 || b.cols == 0) return {size_, 0};
  const auto n = static_cast<std::size_t>(size_);
  std::vector<Complex> t = triangle_, inputs = coordinates(b), factor(n * n), direction(b.cols);
  if (axis.discrete) {  // Cayley's map (a + 1)⁻¹(a − 1) with √2 (a + 1)⁻¹b keeps the Gramian.
    std::vector<Complex> sum = t;
    for (int i = 0; i < size_; ++i) {
      diagonal_entry(sum, size_, i) += 1;
      diagonal_entry(t, size_, i) -= 1;
    }
    const auto divide = [&](std::vector<Complex>& x, int cols, Complex scale) {
      cblas_ztrsm(CblasColMajor, CblasLeft, CblasUpper, CblasNoTrans, CblasNonUnit, size_, cols,
                  &scale, sum.data(), size_, x.data(), size_);
    };
    divide(t, size_, 1);
    divide(inputs, b.cols, std::numbers::sqrt2);
  }
  std::vector<Complex> rates(n);
  for (int i = 0; i < size_; ++i) rates[i] = diagonal_entry(t, size_, i);
  for (int j = size_ - 1; j >= 0; --j) {
    if (!(rates[j].real() < 0)) throw Breakdown("a small model that is not stable has no Gramian");
    const double weight = cblas_dznrm2(b.cols, &inputs[j], size_);
    if (weight < std::numeric_limits<double>::min() / kEpsilon) continue;
    const Complex root = -std::sqrt(-2 * rates[j].real());
    Complex* column = &factor[j * n];
    column[j] = -weight / root;
    for (int i = 0; i < b.cols; ++i) direction[i] = std::conj(inputs[i * n + j]) / weight;
    for (int i = 0; i < j; ++i) {
      column[i] = -t[j * n + i] * column[j];
      diagonal_entry(t, size_, i) = rates[i] + std::conj(rates[j]);
    }
    cblas_zgemv(CblasColMajor, CblasNoTrans, j, b.cols, &root, inputs.data(), size_,
                direction.data(), 1, &kOne, column, 1);
    cblas_ztrsv(CblasColMajor, CblasUpper, CblasNoTrans, CblasNonUnit, j, t.data(), size_, column,
                1);
    cblas_zgerc(CblasColMajor, j, b.cols, &root, column, 1, direction.data(), 1, inputs.data(),
                size_);
  }
  std::vector<Complex> rotated = vectors_;
  cblas_ztrmm(CblasColMajor, CblasRight, CblasUpper, CblasNoTrans, CblasNonUnit, size_, size_,
              &kOne, factor.data(), size_, rotated.data(), size_);
  Matrix parts(size_, 2 * size_);
  for (std::size_t i = 0; i < n * n; ++i) {
    parts.data()[i] = rotated[i].real();
    parts.data()[n * n + i] = rotated[i].imag();
  }
  if (!all_finite(parts)) throw Breakdown("a small matrix overflowed");
  return compress_graded_factor(std::move(parts));
}

// With g = f (z − a)⁻¹ the Galerkin residual is g b, and the least one (I + g gᴴ)^(−1/2) g b.
Matrix Modes::residuals(const std::vector<Complex>& points, const Defect& f, View b,
                        Fit fit) const {
  Matrix norms(static_cast<int>(points.size()), b.cols);
  const int s = f.rows.rows();
  if (b.cols == 0 || s == 0 || size_ == 0) return norms;
  const std::vector<Complex> starts = times_vectors(tr(b)), defect = times_vectors(f.rows);
  std::vector<Complex> residual(static_cast<std::size_t>(s) * b.cols), taus(s), solved;
  const int together = std::max(kRowsTogether / s, 1);
  for (int p = 0; p < norms.rows(); ++p) {
    const int first = p - p % together, count = std::min(together, norms.rows() - first);
    if (p == first)
      solved = times_resolvents(defect, triangle_, size_, {&points[first], &points[first] + count});
    std::vector<Complex> g(defect.size());
    const double weight = f.weight(points[p]);
    for (int j = 0; j < size_; ++j) {
      for (int i = 0; i < s; ++i) g[j * s + i] = weight * solved[(j * count + p - first) * s + i];
    }
    cblas_zgemm(CblasColMajor, CblasNoTrans, CblasConjTrans, s, b.cols, size_, &kOne, g.data(), s,
                starts.data(), b.cols, &kZero, residual.data(), s);
    if (fit == Fit::minimal && std::isfinite(length(g))) {
      for (int i = 0; i < s * s; ++i) g.emplace_back(i % (s + 1) == 0 ? 1 : 0);
      require_success(LAPACKE_zgelqf(LAPACK_COL_MAJOR, s, size_ + s, g.data(), s, taus.data()),
                      "zgelqf");
      cblas_ztrsm(CblasColMajor, CblasLeft, CblasLower, CblasNoTrans, CblasNonUnit, s, b.cols,
                  &kOne, g.data(), s, residual.data(), s);
    }
    for (int j = 0; j < b.cols; ++j) {
      const double size = cblas_dznrm2(s, &residual[static_cast<std::size_t>(j) * s], 1);
      norms(p, j) = std::isfinite(size) ? size : kInfinity;
    }
  }
  return norms;
}

}  // namespace pdre
