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
TEST(TallProducts, AgreeWithTheDefinition) {
  for (const int n : {2045, 2046, 2047, 2048}) {
    for (const int k : {1, 2, 7, 32}) {
      for (int width = 1; width <= 13; ++width) {
        const Matrix whole = pseudo_random(n + 3, k, 1), c = pseudo_random(k, width, 2);
        const View v = rows(whole, 1, n);
        Matrix x = pseudo_random(n, width, 3);
        EXPECT_LT(norm(tr(v) * x - entry_by_entry(copy(tr(v)), x)), 1e-10);
        const Matrix expected = x - 2 * entry_by_entry(v, c);
        add_product(x, -2, v, c);
        EXPECT_LT(norm(x - expected), 1e-10);
      }
    }
  }
}

}  // namespace
}  // namespace pdre
