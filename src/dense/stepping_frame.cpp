#include "dense/stepping_frame.hpp"

#include <algorithm>
#include <cmath>

#include "dense/lapack.hpp"

namespace pdre {
namespace {

using Complex = std::complex<double>;

// For unit eigenvectors, the way back from pᵀx p magnifies rounding errors by about the mean square
// of the rows of p⁻¹. This bound keeps them near 1e-12.
constexpr double kMaxMagnification = 4e3;

// The operator of std::complex calls a library function for the sake of infinities.
Complex times(Complex x, Complex y) {
  return {x.real() * y.real() - x.imag() * y.imag(), x.real() * y.imag() + x.imag() * y.real()};
}

Matrix eigenvectors(const Schur& schur) {
  const int n = schur.t.rows();
  Matrix vectors = schur.q;
  lapack_int found = 0;
  require_success(LAPACKE_dtrevc(LAPACK_COL_MAJOR, 'R', 'B', nullptr, n, schur.t.data(), n, nullptr,
                                 1, vectors.data(), n, n, &found),
                  "dtrevc");
  return vectors;
}

}  // namespace

SteppingFrame::SteppingFrame(Matrix a) {
  Schur schur = real_schur(std::move(a));
  for (const Complex value : schur.values) abscissa_ = std::max(abscissa_, value.real());
  if (schur.values.empty() || diagonalize(schur)) return;
  p_inverse_ = copy(tr(schur.q));
  p_ = std::move(schur.q);
  triangle_ = std::move(schur.t);
}

bool SteppingFrame::diagonalize(const Schur& schur) {
  const int n = schur.t.rows();
  const Matrix vectors = eigenvectors(schur);
  p_ = Matrix(n, n);
  const auto place = [&](int target, View source) {
    assign(p_, 0, target, (std::sqrt(source.cols) / norm(source)) * source);
  };
  for (int j = 0; j < n; ++j) {
    if (schur.values[j].imag() != 0) continue;
    place(static_cast<int>(real_values_.size()), columns(vectors, j, 1));
    real_values_.push_back(schur.values[j].real());
  }
  for (int j = 0; j < n; ++j) {
    if (schur.values[j].imag() <= 0) continue;
    place(static_cast<int>(real_values_.size() + 2 * pair_values_.size()), columns(vectors, j, 2));
    pair_values_.push_back(schur.values[j]);
  }
  try {
    p_inverse_ = solve_linear(p_, identity(n));
  } catch (const Breakdown&) {
    return false;
  }
  return norm(p_inverse_) <= std::sqrt(kMaxMagnification * n);
}

void SteppingFrame::solve(double c, Matrix& r) {
  if (diagonal()) {
    if (c != prepared_c_) prepare_factors(c);
    solve_diagonal(r);
  } else {
    Matrix step = c * triangle_;
    add_to_diagonal(step, -0.5);
    r = solve_triangular_lyapunov(step, std::move(r));
  }
}

void SteppingFrame::prepare_factors(double c) {
  const int n = p_.rows(), reals = static_cast<int>(real_values_.size());
  const auto factor = [c](Complex sum) { return 1.0 / (1.0 - c * sum); };
  const auto store = [&](int i, int j, Complex value) {
    factors_(i, j) = value.real();
    factors_(i + 1, j) = value.imag();
  };
  factors_ = Matrix(n, n);
  for (int j = 0; j < reals; ++j) {
    for (int i = 0; i < reals; ++i) {
      factors_(i, j) = 1 / (1 - c * (real_values_[i] + real_values_[j]));
    }
  }
  for (int i = reals; i < n; i += 2) {
    const Complex value = pair_values_[(i - reals) / 2];
    for (int j = 0; j < reals; ++j) store(i, j, factor(value + real_values_[j]));
    for (int j = reals; j <= i; j += 2) {
      const Complex other = pair_values_[(j - reals) / 2];
      store(i, j, factor(value + other));
      store(i, j + 1, factor(value + std::conj(other)));
    }
  }
  prepared_c_ = c;
}

// For complex eigenvectors v and w the step scales vᵀr w and vᵀr w̄, which together make up a 2×2
// block of r.
void SteppingFrame::solve_diagonal(Matrix& r) const {
  const int n = p_.rows(), reals = static_cast<int>(real_values_.size());
  const auto factor = [&](int i, int j) { return Complex(factors_(i, j), factors_(i + 1, j)); };
  for (int j = 0; j < reals; ++j) {
    for (int i = 0; i < reals; ++i) r(i, j) *= factors_(i, j);
    for (int i = reals; i < n; i += 2) {
      const Complex x = times({r(i, j), r(i + 1, j)}, factor(i, j));
      r(i, j) = r(j, i) = x.real();
      r(i + 1, j) = r(j, i + 1) = x.imag();
    }
  }
  for (int j = reals; j < n; j += 2) {
    for (int i = j; i < n; i += 2) {
      const double r00 = r(i, j), r01 = r(i, j + 1), r10 = r(i + 1, j), r11 = r(i + 1, j + 1);
      const Complex plain = times({r00 - r11, r10 + r01}, factor(i, j));
      const Complex mixed = times({r00 + r11, r10 - r01}, factor(i, j + 1));
      r(i, j) = r(j, i) = (mixed.real() + plain.real()) / 2;
      r(i + 1, j + 1) = r(j + 1, i + 1) = (mixed.real() - plain.real()) / 2;
      r(i + 1, j) = r(j, i + 1) = (plain.imag() + mixed.imag()) / 2;
      r(i, j + 1) = r(j + 1, i) = (plain.imag() - mixed.imag()) / 2;
    }
  }
}

}  // namespace pdre
