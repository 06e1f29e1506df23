#include "dense/tall_products.hpp"

#include <gtest/gtest.h>

#include "dense/algebra.hpp"
#include "dense/random.hpp"

namespace pdre {
namespace {

Matrix entry_by_entry(View a, View b) {
  Matrix c(a.rows, b.cols);
  for (int j = 0; j < b.cols; ++j) {
    for (int k = 0; k < a.cols; ++k) {
      for (int i = 0; i < a.rows; ++i) c(i, j) += a(i, k) * b(k, j);
    }
  }
  return c;
}

// The sizes leave every remainder that the kernels have.
// c += alpha a b with vectors of this length, where the processor has them.
Matrix sum_with(int lanes, Matrix c, double alpha, View a, View b) {
  if (!add_tall_product(alpha, a, b, c.data(), c.rows(), lanes)) add_product(c, alpha, a, b);
  return c;
}

TEST(TallProducts, AgreeWithTheDefinition) {
  for (const int n : {64, 2061, 2064, 2111}) {
    for (const int k : {1, 2, 3, 4, 5, 7, 37}) {
      for (int width = 1; width <= 9; ++width) {
        const Matrix whole = pseudo_random(n + 3, k, 1), c = pseudo_random(k, width, 2);
        const View v = rows(whole, 1, n);
        const Matrix x = pseudo_random(n, width, 3);
        for (const int lanes : {4, 8}) {
          EXPECT_LT(norm(sum_with(lanes, c, 3, tr(v), x) - c - 3 * entry_by_entry(tr(v), x)), 1e-9);
          EXPECT_LT(norm(sum_with(lanes, x, -2, v, c) - x + 2 * entry_by_entry(v, c)), 1e-10);
        }
      }
    }
  }
}

}  // namespace
}  // namespace pdre
