#include "dense/algebra.hpp"

#include <cblas.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "dense/huge_pages.hpp"
#include "dense/tall_products.hpp"

namespace pdre {
namespace {

void require_shape(bool fits) {
  if (!fits) throw std::logic_error("matrix shapes do not agree");
}

View as_stored(View a) { return a.transposed ? tr(a) : a; }

// Many short calls of BLAS take longer than one long one.
View in_one_column_if_possible(View a) {
  const bool fits = static_cast<double>(a.rows) * a.cols <= std::numeric_limits<int>::max();
  return !a.transposed && a.stride == a.rows && fits ? View(a.data, a.rows * a.cols, 1, 1) : a;
}

CBLAS_TRANSPOSE operation(View a) { return a.transposed ? CblasTrans : CblasNoTrans; }

}  // namespace

Matrix::Matrix(int rows, int cols) : rows_(rows), cols_(cols) {
  const std::size_t count = static_cast<std::size_t>(rows) * cols;
  values_.reserve(count);
  prefer_huge_pages(values_.data(), count * sizeof(double));
  values_.resize(count);
}

Matrix::Matrix(int rows, int cols, std::vector<double> entries)
    : rows_(rows), cols_(cols), values_(std::move(entries)) {
  if (rows < 0 || cols < 0 || values_.size() != static_cast<std::size_t>(rows) * cols)
    throw std::invalid_argument("the entries do not fill the matrix");
}

Matrix::Matrix(std::initializer_list<std::initializer_list<double>> rows)
    : Matrix(static_cast<int>(rows.size()),
             rows.size() == 0 ? 0 : static_cast<int>(rows.begin()->size())) {
  int i = 0;
  for (const auto& row : rows) {
    if (static_cast<int>(row.size()) != cols_) throw std::invalid_argument("rows differ in length");
    for (int j = 0; j < cols_; ++j) (*this)(i, j) = row.begin()[j];
    ++i;
  }
}

View::View(const double* data, int rows, int cols, int stride)
    : data(data), rows(rows), cols(cols), stride(std::max(stride, 1)) {}

View tr(View a) {
  std::swap(a.rows, a.cols);
  a.transposed = !a.transposed;
  return a;
}

View part(View a, int row, int col, int rows, int cols) {
  require_shape(std::min({row, col, rows, cols}) >= 0 && row + rows <= a.rows &&
                col + cols <= a.cols);
  if (rows > 0 && cols > 0) a.data += a.offset(row, col);
  a.rows = rows;
  a.cols = cols;
  return a;
}

Matrix copy(View a) {
  if (a.transposed) return resized(a, a.rows, a.cols);
  std::vector<double> entries;
  entries.reserve(static_cast<std::size_t>(a.rows) * a.cols);
  prefer_huge_pages(entries.data(), entries.capacity() * sizeof(double));
  for (int j = 0; j < a.cols && a.rows > 0; ++j)
    entries.insert(entries.end(), a.data + a.offset(0, j), a.data + a.offset(a.rows, j));
  return {a.rows, a.cols, std::move(entries)};
}

Matrix identity(int n) { return diagonal(std::vector<double>(n, 1.0)); }

bool is_identity(View a) { return a.rows == a.cols && norm(a - identity(a.rows)) == 0; }

Matrix diagonal(const std::vector<double>& entries) {
  const int n = static_cast<int>(entries.size());
  Matrix result(n, n);
  for (int i = 0; i < n; ++i) result(i, i) = entries[i];
  return result;
}

Matrix as_row(const std::vector<double>& entries) {
  return copy(View(entries.data(), 1, static_cast<int>(entries.size()), 1));
}

std::vector<double> entries_of(const Matrix& a) { return {a.data(), a.data() + a.size()}; }

void assign(Matrix& target, int row, int col, View source) {
  if (source.rows == 0 || source.cols == 0) return;
  require_shape(row + source.rows <= target.rows() && col + source.cols <= target.cols());
  for (int j = 0; j < source.cols; ++j) {
    double* column = &target(row, col + j);
    if (source.transposed) {
      for (int i = 0; i < source.rows; ++i) column[i] = source(i, j);
    } else {
      std::copy_n(source.data + source.offset(0, j), source.rows, column);
    }
  }
}

Matrix resized(View a, int rows, int cols) {
  Matrix result(rows, cols);
  assign(result, 0, 0, part(a, 0, 0, std::min(rows, a.rows), std::min(cols, a.cols)));
  return result;
}

Matrix beside(View a, View b) {
  require_shape(a.cols == 0 || b.cols == 0 || a.rows == b.rows);
  Matrix result = resized(a, std::max(a.rows, b.rows), a.cols + b.cols);
  assign(result, 0, a.cols, b);
  return result;
}

Matrix above(View a, View b) {
  require_shape(a.rows == 0 || b.rows == 0 || a.cols == b.cols);
  Matrix result = resized(a, a.rows + b.rows, std::max(a.cols, b.cols));
  assign(result, a.rows, 0, b);
  return result;
}

void multiply(double alpha, View a, View b, double beta, double* c, int stride) {
  require_shape(a.cols == b.rows);
  if (a.rows == 0 || b.cols == 0) return;
  if (beta == 1 && add_tall_product(alpha, a, b, c, stride)) return;
  cblas_dgemm(CblasColMajor, operation(a), operation(b), a.rows, b.cols, a.cols, alpha, a.data,
              a.stride, b.data, b.stride, beta, c, stride);
}

void add_product(Matrix& c, double alpha, View a, View b) {
  require_shape(c.rows() == a.rows && c.cols() == b.cols);
  multiply(alpha, a, b, 1, c.data(), c.rows());
}

void add_scaled(Matrix& c, double alpha, View a) {
  require_shape(c.rows() == a.rows && c.cols() == a.cols);
  a = in_one_column_if_possible(a);
  for (int j = 0; j < a.cols && a.rows > 0; ++j) {
    cblas_daxpy(a.rows, alpha, a.data + a.offset(0, j), a.transposed ? a.stride : 1, &c(0, j), 1);
  }
}

void add_to_diagonal(Matrix& a, double shift) {
  for (int i = 0; i < std::min(a.rows(), a.cols()); ++i) a(i, i) += shift;
}

void scale(Matrix& a, double factor) {
  std::for_each(a.data(), a.data() + a.size(), [factor](double& value) { value *= factor; });
}

void scale_columns(Matrix& a, const std::vector<double>& factors) {
  require_shape(static_cast<int>(factors.size()) == a.cols());
  for (int j = 0; j < a.cols(); ++j) {
    const double factor = factors[j];
    for (int i = 0; i < a.rows(); ++i) a(i, j) *= factor;
  }
}

void scale_rows(Matrix& a, const std::vector<double>& factors) {
  require_shape(static_cast<int>(factors.size()) == a.rows());
  for (int j = 0; j < a.cols(); ++j) {
    for (int i = 0; i < a.rows(); ++i) a(i, j) *= factors[i];
  }
}

void symmetrize(Matrix& a) {
  require_shape(a.rows() == a.cols());
  for (int j = 0; j < a.cols(); ++j) {
    for (int i = 0; i < j; ++i) a(i, j) = a(j, i) = 0.5 * a(i, j) + 0.5 * a(j, i);
  }
}

Matrix operator*(View a, View b) {
  Matrix result(a.rows, b.cols);
  add_product(result, 1, a, b);
  return result;
}

Matrix operator*(double factor, View a) {
  Matrix result = copy(a);
  scale(result, factor);
  return result;
}

Matrix operator+(View a, View b) {
  Matrix result = copy(a);
  add_scaled(result, 1, b);
  return result;
}

Matrix operator-(View a, View b) {
  Matrix result = copy(a);
  add_scaled(result, -1, b);
  return result;
}

void add_outer(Matrix& a, View z) {
  if (z.rows == 0 || z.cols == 0) return;
  cblas_dsyrk(CblasColMajor, CblasLower, operation(z), z.rows, z.cols, 1, z.data, z.stride, 1,
              a.data(), a.rows());
  // In strips, so that the strided side stays in the cache.
  constexpr int kStrip = 8;
  for (int first = 0; first < z.rows; first += kStrip) {
    for (int j = first + 1; j < z.rows; ++j) {
      for (int i = first; i < std::min(first + kStrip, j); ++i) a(i, j) = a(j, i);
    }
  }
}

Matrix outer(View a) {
  Matrix result(a.rows, a.rows);
  add_outer(result, a);
  return result;
}

double norm(View a) {
  a = in_one_column_if_possible(as_stored(a));
  if (a.rows == 0) return 0;
  double squares = 0;
  for (int j = 0; j < a.cols; ++j) {
    const double* column = a.data + a.offset(0, j);
    squares += cblas_ddot(a.rows, column, 1, column, 1);
  }
  if (std::isnan(squares) || (squares > 1e-280 && squares < 1e280)) return std::sqrt(squares);
  double result = 0;
  for (int j = 0; j < a.cols; ++j) {
    result = std::hypot(result, cblas_dnrm2(a.rows, a.data + a.offset(0, j), 1));
  }
  return result;
}

std::vector<double> column_norms(View a) {
  std::vector<double> norms(a.cols);
  for (int j = 0; j < a.cols; ++j) norms[j] = norm(columns(a, j, 1));
  return norms;
}

std::vector<double> reciprocals(std::vector<double> lengths) {
  for (double& length : lengths) length = std::isnormal(length) ? 1 / length : 0;
  return lengths;
}

double norm1(View a) {
  double largest = 0;
  for (int j = 0; j < a.cols; ++j) {
    double sum = 0;
    for (int i = 0; i < a.rows; ++i) sum += std::abs(a(i, j));
    if (sum > largest || std::isnan(sum)) largest = sum;
  }
  return largest;
}

bool all_finite(View a) {
  a = as_stored(a);
  for (int j = 0; j < a.cols && a.rows > 0; ++j) {
    const double* column = a.data + a.offset(0, j);
    if (!std::all_of(column, column + a.rows, [](double x) { return std::isfinite(x); })) {
      return false;
    }
  }
  return true;
}

}  // namespace pdre
