#include "dense/factor.hpp"

#include <algorithm>
#include <cmath>

#include "dense/lapack.hpp"

namespace pdre {
namespace {

constexpr int kQrBlock = 64;

void require_finite(View a) {
  if (!std::isfinite(norm(a))) throw Breakdown("a small matrix overflowed");
}

Matrix upper_triangle(View a, int rows) {
  Matrix r(rows, a.cols);
  for (int j = 0; j < a.cols; ++j) assign(r, 0, j, part(a, 0, j, std::min(j + 1, rows), 1));
  return r;
}

struct PivotedQr {
  Matrix packed;
  std::vector<lapack_int> pivots;
  std::vector<double> reflectors;

  explicit PivotedQr(Matrix a)
      : packed(std::move(a)),
        pivots(packed.cols()),
        reflectors(std::min(packed.rows(), packed.cols())) {
    require_finite(packed);
    require_success(LAPACKE_dgeqp3(LAPACK_COL_MAJOR, packed.rows(), packed.cols(), packed.data(),
                                   packed.rows(), pivots.data(), reflectors.data()),
                    "dgeqp3");
  }

  int rank(double threshold) const {
    int r = 0;
    while (r < static_cast<int>(reflectors.size()) && std::abs(packed(r, r)) > threshold) ++r;
    return r;
  }
};

}  // namespace

Factorization::Factorization(Matrix a) : factors_(std::move(a)), pivots_(factors_.rows()) {
  const int n = factors_.rows();
  if (n == 0) return;
  require_success(LAPACKE_dgetrf_work(LAPACK_COL_MAJOR, n, n, factors_.data(), n, pivots_.data()),
                  "dgetrf");
}

Matrix Factorization::solve(Matrix b) const {
  const int n = factors_.rows();
  if (b.empty()) return b;
  require_success(LAPACKE_dgetrs_work(LAPACK_COL_MAJOR, 'N', n, b.cols(), factors_.data(), n,
                                      pivots_.data(), b.data(), n),
                  "dgetrs");
  return b;
}

std::optional<Matrix> cholesky(Matrix a) {
  if (a.empty()) return a;
  if (!std::isfinite(norm(a)) ||
      LAPACKE_dpotrf_work(LAPACK_COL_MAJOR, 'U', a.rows(), a.data(), a.rows()) != 0) {
    return std::nullopt;
  }
  return upper_triangle(a, a.rows());
}

Matrix divide_triangular(Matrix b, View r) {
  if (b.empty()) return b;
  cblas_dtrsm(CblasColMajor, CblasRight, CblasUpper, r.transposed ? CblasTrans : CblasNoTrans,
              CblasNonUnit, b.rows(), b.cols(), 1, r.data, r.stride, b.data(), b.rows());
  return b;
}

Matrix semidefinite_factor(Matrix a, double tolerance) {
  const int n = a.rows();
  double largest = 0;
  for (int i = 0; i < n; ++i) {
    if (!std::isfinite(a(i, i))) throw Breakdown("a small matrix overflowed");
    largest = std::max(largest, a(i, i));
  }
  if (largest == 0) return Matrix(n, 0);
  std::vector<lapack_int> pivots(n);
  std::vector<double> work(2 * static_cast<std::size_t>(n));
  lapack_int rank = 0;
  const lapack_int info = LAPACKE_dpstrf_work(LAPACK_COL_MAJOR, 'L', n, a.data(), n, pivots.data(),
                                              &rank, tolerance * largest, work.data());
  require_success(std::min<lapack_int>(info, 0), "dpstrf");
  Matrix z(n, rank);
  for (int j = 0; j < rank; ++j) {
    for (int i = j; i < n; ++i) z(pivots[i] - 1, j) = a(i, j);
  }
  return z;
}

Matrix orthonormal_columns(Matrix a) {
  if (a.empty()) return a;
  require_finite(a);
  const int block = std::min(a.cols(), kQrBlock);
  Matrix reflectors(block, a.cols()), q = resized(identity(a.cols()), a.rows(), a.cols());
  require_success(LAPACKE_dgeqrt(LAPACK_COL_MAJOR, a.rows(), a.cols(), block, a.data(), a.rows(),
                                 reflectors.data(), block),
                  "dgeqrt");
  std::vector<double> work(static_cast<std::size_t>(block) * a.cols());
  require_success(LAPACKE_dgemqrt_work(LAPACK_COL_MAJOR, 'L', 'N', a.rows(), a.cols(), a.cols(),
                                       block, a.data(), a.rows(), reflectors.data(), block,
                                       q.data(), a.rows(), work.data()),
                  "dgemqrt");
  return q;
}

Matrix triangular_factor(Matrix a) {
  const int size = std::min(a.rows(), a.cols());
  if (size == 0) return Matrix(0, a.cols());
  require_finite(a);
  const int block = std::min(size, kQrBlock);
  Matrix reflectors(block, size);
  require_success(LAPACKE_dgeqrt(LAPACK_COL_MAJOR, a.rows(), a.cols(), block, a.data(), a.rows(),
                                 reflectors.data(), block),
                  "dgeqrt");
  return upper_triangle(a, size);
}

Matrix orthonormal_range(Matrix a, double threshold) {
  const int n = a.rows();
  if (a.empty()) return Matrix(n, 0);
  PivotedQr qr(std::move(a));
  const int rank = qr.rank(threshold);
  require_success(
      LAPACKE_dorgqr(LAPACK_COL_MAJOR, n, rank, rank, qr.packed.data(), n, qr.reflectors.data()),
      "dorgqr");
  return copy(columns(qr.packed, 0, rank));
}

Matrix compress_factor(View z, double tolerance) {
  if (z.rows == 0 || z.cols == 0) return Matrix(z.rows, 0);
  const PivotedQr qr(copy(tr(z)));
  const int rank = qr.rank(tolerance * std::abs(qr.packed(0, 0)));
  Matrix result(z.rows, rank);
  for (int j = 0; j < rank; ++j) {
    for (int i = j; i < z.rows; ++i) result(qr.pivots[i] - 1, j) = qr.packed(j, i);
  }
  return result;
}

// Householder's QR errs in each column by that column's rounding, with or without pivots. They take
// three times as long, which two factors of nearly full rank would not repay.
Matrix compress_graded_factor(Matrix z) {
  Matrix states = copy(tr(z));
  if (z.cols() > 1.3 * z.rows() && z.rows() > kQrBlock)
    return copy(tr(triangular_factor(std::move(states))));
  const std::vector<double> sizes = column_norms(states);
  scale_columns(states, reciprocals(sizes));
  z = compress_factor(tr(states), 4 * kEpsilon);
  scale_rows(z, sizes);
  return z;
}

// Cholesky with the largest pivot first. No entry exceeds the root of what its row has left, so a
// pivot of noise cannot spoil the other rows.
Matrix graded_factor(const Matrix& a, double tolerance) {
  require_finite(a);
  const int n = a.rows();
  Matrix z(n, n);
  std::vector<double> left(n);
  for (int i = 0; i < n; ++i) left[i] = std::max(a(i, i), 0.0);
  for (int j = 0;; ++j) {
    int pivot = -1;
    for (int i = 0; i < n; ++i) {
      if (left[i] > tolerance * std::abs(a(i, i)) && (pivot < 0 || left[i] > left[pivot]))
        pivot = i;
    }
    if (pivot < 0) return copy(columns(z, 0, j));
    const Matrix column = columns(a, pivot, 1) - columns(z, 0, j) * tr(part(z, pivot, 0, 1, j));
    const double root = std::sqrt(left[pivot]);
    for (int i = 0; i < n; ++i) {
      const double most = std::sqrt(left[i] + tolerance * std::abs(a(i, i)));
      z(i, j) = i == pivot ? root : std::clamp(column(i, 0) / root, -most, most);
      left[i] = i == pivot ? 0 : std::max(left[i] - z(i, j) * z(i, j), 0.0);
    }
  }
}

Matrix completed_range(Matrix a, int& rank) {
  const int n = a.rows();
  rank = 0;
  if (a.empty()) return identity(n);
  scale_columns(a, reciprocals(column_norms(a)));
  const PivotedQr qr(std::move(a));
  rank = qr.rank(4 * kEpsilon);
  Matrix q = resized(qr.packed, n, n);
  require_success(LAPACKE_dorgqr(LAPACK_COL_MAJOR, n, n, rank, q.data(), n, qr.reflectors.data()),
                  "dorgqr");
  return q;
}

SymmetricEigen symmetric_eigen(Matrix a) {
  const int n = a.rows();
  SymmetricEigen result{std::vector<double>(n), Matrix(n, n)};
  if (n == 0) return result;
  require_finite(a);
  require_success(LAPACKE_dsyevd(LAPACK_COL_MAJOR, 'V', 'L', n, a.data(), n, result.values.data()),
                  "dsyevd");
  std::reverse(result.values.begin(), result.values.end());
  for (int j = 0; j < n; ++j) assign(result.vectors, 0, j, columns(a, n - 1 - j, 1));
  return result;
}

std::vector<std::complex<double>> eigenvalues(Matrix a) {
  const int n = a.rows();
  if (n == 0) return {};
  require_finite(a);
  std::vector<double> real(n), imaginary(n);
  require_success(LAPACKE_dgeev(LAPACK_COL_MAJOR, 'N', 'N', n, a.data(), n, real.data(),
                                imaginary.data(), nullptr, 1, nullptr, 1),
                  "dgeev");
  std::vector<std::complex<double>> values(n);
  for (int i = 0; i < n; ++i) values[i] = {real[i], imaginary[i]};
  return values;
}

Svd svd(Matrix a) {
  const int size = std::min(a.rows(), a.cols());
  Svd result{Matrix(a.rows(), size), std::vector<double>(size), Matrix(a.cols(), size)};
  if (size == 0) return result;
  require_finite(a);
  Matrix vt(size, a.cols());
  std::vector<double> unconverged(size);
  require_success(LAPACKE_dgesvd(LAPACK_COL_MAJOR, 'S', 'S', a.rows(), a.cols(), a.data(), a.rows(),
                                 result.values.data(), result.u.data(), a.rows(), vt.data(), size,
                                 unconverged.data()),
                  "dgesvd");
  result.v = copy(tr(vt));
  return result;
}

double norm2(View a) {
  const double frobenius = norm(a);
  if (frobenius < std::numeric_limits<double>::min() || !std::isfinite(frobenius)) return frobenius;
  const Matrix unit = (1 / frobenius) * a;
  const Matrix gram = a.rows <= a.cols ? outer(unit) : outer(tr(unit));
  return frobenius * std::sqrt(symmetric_eigen(gram).values.front());
}

}  // namespace pdre
