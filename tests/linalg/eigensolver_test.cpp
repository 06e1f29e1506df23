#include "linalg/eigensolver.hpp"

#include <gtest/gtest.h>

#include <cmath>
#include <numbers>

#include "linalg/operator.hpp"
#include "support/reference.hpp"

namespace pdre::test {
namespace {

double ritz_value(const Matrix& a, int steps, int* products = nullptr) {
  const Layout layout = test_layout(a.rows());
  const auto map = [&](const Block& x) {
    if (products != nullptr) ++*products;
    return distribute(a * gather(x), layout);
  };
  return dominant_ritz_value(map, signed_random_block(layout, 1, 1), steps);
}

TEST(DominantRitzValue, IsExactOnceTheSpaceIsInvariant) {
  EXPECT_NEAR(ritz_value({{-7}}, 3), 7, 1e-13);
  EXPECT_NEAR(ritz_value({{3, 4}, {-4, 3}}, 3), 5, 1e-13);
  EXPECT_NEAR(ritz_value(2 * View(identity(20)), 3), 2, 1e-13);
  EXPECT_EQ(ritz_value(Matrix(20, 20), 3), 0);
  for (const double unit : {1e-200, 1e200})
    EXPECT_NEAR(ritz_value(unit * View(diagonal({1, -3, 2, 1, 2})), 3) / unit, 3, 1e-12);
}

TEST(DominantRitzValue, NearsTheEndOfASpectrumInSoManyProductsWhateverTheOptions) {
  std::vector<double> values(200);
  for (int i = 0; i < 200; ++i) values[i] = 2 + 2 * std::cos(std::numbers::pi * i / 200);
  const ScopedOptions options("-eps_type power -eps_nev 9 -st_type sinvert -eps_view -eps_monitor");
  int products = 0;
  testing::internal::CaptureStdout();
  const double value = ritz_value(diagonal(values), 3, &products);
  EXPECT_EQ(testing::internal::GetCapturedStdout(), "");
  EXPECT_EQ(products, 3);
  // The largest zero of the Chebyshev polynomial of degree 3, but for the weights of the start.
  EXPECT_NEAR(value, 2 + std::sqrt(3.0), 0.05);
}

TEST(DominantRitzValue, PassesOnAnErrorOfTheMap) {
  const Layout layout = test_layout(10);
  for (int steps_left : {0, 1, 2}) {
    const auto map = [&](const Block&) {
      if (steps_left-- == 0) throw SingularShift("singular");
      return signed_random_block(layout, 1, 5 + steps_left);
    };
    EXPECT_THROW(dominant_ritz_value(map, signed_random_block(layout, 1, 1), 3), SingularShift);
    EXPECT_EQ(steps_left, -1);
  }
}

}  // namespace
}  // namespace pdre::test
