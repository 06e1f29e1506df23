#pragma once

#include <limits>
#include <vector>

#include "pdre/matrix.hpp"

namespace pdre {

constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr double kNotMeasured = std::numeric_limits<double>::quiet_NaN();

/// A borrowed, possibly transposed part of a column-major array. `rows` and `cols` are those of the
/// matrix that it stands for.
struct View {
  const double* data = nullptr;
  int rows = 0;
  int cols = 0;
  int stride = 1;
  bool transposed = false;

  View() = default;
  View(const double* data, int rows, int cols, int stride);
  View(const Matrix& a) : View(a.data(), a.rows(), a.cols(), a.rows()) {}

  double operator()(int i, int j) const { return data[offset(i, j)]; }
  std::size_t offset(int i, int j) const {
    return transposed ? static_cast<std::size_t>(i) * stride + j
                      : static_cast<std::size_t>(j) * stride + i;
  }
};

/// The transpose, without a copy.
View tr(View a);
View part(View a, int row, int col, int rows, int cols);
inline View columns(View a, int first, int count) { return part(a, 0, first, a.rows, count); }
inline View rows(View a, int first, int count) { return part(a, first, 0, count, a.cols); }

Matrix copy(View a);
Matrix identity(int n);
bool is_identity(View a);
Matrix diagonal(const std::vector<double>& entries);
Matrix as_row(const std::vector<double>& entries);
/// Column by column.
std::vector<double> entries_of(const Matrix& a);
/// Writes `source` into `target` from position (row, col) on.
void assign(Matrix& target, int row, int col, View source);
/// `a` cut or padded with zeros.
Matrix resized(View a, int rows, int cols);
/// [a b]. An operand without columns is ignored.
Matrix beside(View a, View b);
/// [a; b]. An operand without rows is ignored.
Matrix above(View a, View b);

/// c = alpha a b + beta c, for c given as an array with a column stride.
void multiply(double alpha, View a, View b, double beta, double* c, int stride);
/// c += alpha a b.
void add_product(Matrix& c, double alpha, View a, View b);
/// c += alpha a.
void add_scaled(Matrix& c, double alpha, View a);
void add_to_diagonal(Matrix& a, double shift);
void scale(Matrix& a, double factor);
void scale_columns(Matrix& a, const std::vector<double>& factors);
void scale_rows(Matrix& a, const std::vector<double>& factors);
/// a = (a + aᵀ)/2.
void symmetrize(Matrix& a);

Matrix operator*(View a, View b);
Matrix operator*(double factor, View a);
Matrix operator+(View a, View b);
Matrix operator-(View a, View b);
/// a aᵀ, exactly symmetric and at half the cost of the product.
Matrix outer(View a);
/// a += z zᵀ for a symmetric a, likewise.
void add_outer(Matrix& a, View z);

/// The Frobenius norm, free of overflow and underflow.
double norm(View a);
std::vector<double> column_norms(View a);
/// The factors that take these lengths to 1, and 0 for one that is too short to have an inverse.
std::vector<double> reciprocals(std::vector<double> lengths);
/// The largest column sum of magnitudes.
double norm1(View a);
bool all_finite(View a);

}  // namespace pdre
