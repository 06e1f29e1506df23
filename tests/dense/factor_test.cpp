#include "dense/factor.hpp"

#include <gtest/gtest.h>

#include <cmath>

#include "support/reference.hpp"

namespace pdre::test {
namespace {

TEST(GradedFactor, KeepsEachStateToItsOwnRoundingWithAndWithoutPivots) {
  constexpr int kStates = 100;
  std::vector<double> scales(kStates), inverses(kStates);
  for (int i = 0; i < kStates; ++i) inverses[i] = 1 / (scales[i] = std::pow(10.0, i % 41 - 20));
  for (const int width : {kStates + 10, 2 * kStates}) {
    const Matrix z = random_matrix(kStates, width, 1);
    const Matrix narrow = diagonal(inverses) * compress_graded_factor(diagonal(scales) * z);
    EXPECT_EQ(narrow.cols(), kStates);
    EXPECT_LT(relative_error(outer(narrow), outer(z)), 1e-14);
  }
}

}  // namespace
}  // namespace pdre::test
