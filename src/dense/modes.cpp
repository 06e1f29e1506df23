#include "dense/modes.hpp"

#include <algorithm>
#include <cmath>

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

}  // namespace

Modes::Modes(View a)
    : size_(a.rows), triangle_(to_complex(a)), vectors_(triangle_.size()), values_(size_) {
  if (!all_finite(a)) throw Breakdown("a small matrix overflowed");
  lapack_int selected = 0;
  require_success(LAPACKE_zgees(LAPACK_COL_MAJOR, 'V', 'N', nullptr, size_, triangle_.data(), size_,
                                &selected, values_.data(), vectors_.data(), size_),
                  "zgees");
}

std::vector<Complex> Modes::times_vectors(View c) const {
  const std::vector<Complex> left = to_complex(c);
  std::vector<Complex> product(left.size());
  if (c.rows == 0) return product;
  cblas_zgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, c.rows, size_, size_, &kOne, left.data(),
              c.rows, vectors_.data(), size_, &kZero, product.data(), c.rows);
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

std::vector<double> Modes::telling_frequencies() const {
  std::vector<double> frequencies{0};
  double slowest = kInfinity, fastest = 0;
  for (const Complex value : values_) {
    if (value.imag() > std::abs(value.real())) frequencies.push_back(value.imag());
    slowest = std::min(slowest, std::abs(value));
    fastest = std::max(fastest, std::abs(value));
  }
  slowest = std::max(slowest, kEpsilon * fastest);
  const int count = fastest > 0 ? static_cast<int>(2 * std::log2(4 * fastest / slowest)) : -1;
  for (int i = 0; i <= count; ++i) frequencies.push_back(slowest / 2 * std::exp2(i / 2.0));
  return frequencies;
}

double Modes::peak_gain(View b, View c) const {
  if (b.cols == 0 || c.rows == 0) return 0;
  // Rows throughout: (Qᴴb)ᴴ = bᵀQ, so each solve is x ← x (triangle − iω)⁻ᴴ.
  const std::vector<Complex> inputs = times_vectors(tr(b)), outputs = times_vectors(c);
  std::vector<Complex> shifted = triangle_, response(static_cast<std::size_t>(b.cols) * c.rows);
  double peak = 0;
  for (const double frequency : telling_frequencies()) {
    for (int i = 0; i < size_; ++i) {
      diagonal_entry(shifted, size_, i) = values_[i] - Complex(0, frequency);
    }
    std::vector<Complex> x = inputs;
    cblas_ztrsm(CblasColMajor, CblasRight, CblasUpper, CblasConjTrans, CblasNonUnit, b.cols, size_,
                &kOne, shifted.data(), size_, x.data(), b.cols);
    cblas_zgemm(CblasColMajor, CblasNoTrans, CblasConjTrans, b.cols, c.rows, size_, &kOne, x.data(),
                b.cols, outputs.data(), c.rows, &kZero, response.data(), b.cols);
    const double gain = length(response);
    if (!std::isfinite(gain)) return kInfinity;
    peak = std::max(peak, gain);
  }
  return peak;
}

}  // namespace pdre
