// Matrix kernels in double-double arithmetic, about 32 digits, for double_double.py. A matrix is
// its high parts row by row, followed by its low parts. The compiler must not contract or reorder.

#include <algorithm>
#include <cmath>
#include <cstddef>

namespace {

struct Number {
  double high, low;
};

// c + a b, with an error of about 1e-32 (|c| + |a b|).
inline Number add_product(Number c, Number a, Number b) {
  const double product = a.high * b.high;
  const double rest =
      std::fma(a.low, b.high, std::fma(a.high, b.low, std::fma(a.high, b.high, -product)));
  const double sum = c.high + product, taken = sum - c.high;
  const double low = ((c.high - (sum - taken)) + (product - taken)) + (c.low + rest);
  const double high = sum + low;
  return {high, low - (high - sum)};
}

Number negative(Number a) { return {-a.high, -a.low}; }

Number quotient(Number a, Number b) {
  const double first = a.high / b.high;
  const Number rest = add_product(a, {-first, 0}, b);
  return add_product({first, 0}, {rest.high / b.high, 0}, {1, 0});
}

struct Rows {
  Rows(double* data, std::ptrdiff_t rows, std::ptrdiff_t width)
      : high(data), low(data + rows * width), cols(width) {}

  Number at(std::ptrdiff_t i, std::ptrdiff_t j) const {
    return {high[i * cols + j], low[i * cols + j]};
  }

  void set(std::ptrdiff_t i, std::ptrdiff_t j, Number value) const {
    high[i * cols + j] = value.high;
    low[i * cols + j] = value.low;
  }

  // Adds a multiple of row k of `other` to row i, from column `first` on.
  void add(int i, Number factor, Rows other, int k, int first = 0) const {
    if (factor.high == 0) return;
    const Rows self = *this;
#pragma omp simd
    for (std::ptrdiff_t j = first; j < self.cols; ++j) {
      self.set(i, j, add_product(self.at(i, j), factor, other.at(k, j)));
    }
  }

  void swap(int i, int k) const {
    if (i == k) return;
    for (double* part : {high, low}) {
      std::swap_ranges(part + i * cols, part + (i + 1) * cols, part + k * cols);
    }
  }

  double *high, *low;
  std::ptrdiff_t cols;
};

}  // namespace

// c += a b, entry by entry.
extern "C" void add_entrywise(int size, double* a, double* b, double* c) {
  const Rows left(a, 1, size), right(b, 1, size), sum(c, 1, size);
  for (int j = 0; j < size; ++j) {
    sum.set(0, j, add_product(sum.at(0, j), left.at(0, j), right.at(0, j)));
  }
}

// c += a b.
extern "C" void multiply(int rows, int inner, int cols, double* a, double* b, double* c) {
  const Rows left(a, rows, inner), right(b, inner, cols), sum(c, rows, cols);
  for (int i = 0; i < rows; ++i) {
    for (int k = 0; k < inner; ++k) sum.add(i, left.at(i, k), right, k);
  }
}

// Overwrites b with a⁻¹ b, by elimination with row pivoting, and destroys a.
extern "C" void solve(int n, int cols, double* a, double* b) {
  const Rows matrix(a, n, n), x(b, n, cols);
  for (int k = 0; k < n; ++k) {
    int pivot = k;
    for (int i = k + 1; i < n; ++i) {
      if (std::abs(matrix.at(i, k).high) > std::abs(matrix.at(pivot, k).high)) pivot = i;
    }
    matrix.swap(k, pivot);
    x.swap(k, pivot);
    for (int i = k + 1; i < n; ++i) {
      const Number factor = negative(quotient(matrix.at(i, k), matrix.at(k, k)));
      matrix.add(i, factor, matrix, k, k + 1);
      x.add(i, factor, x, k);
    }
  }
  for (int k = n - 1; k >= 0; --k) {
    for (int j = 0; j < cols; ++j) x.set(k, j, quotient(x.at(k, j), matrix.at(k, k)));
    for (int i = 0; i < k; ++i) x.add(i, negative(matrix.at(i, k)), x, k);
  }
}
