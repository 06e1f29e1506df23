#include "problem/series.hpp"

#include <gtest/gtest.h>

#include "support/reference.hpp"

namespace pdre::test {
namespace {

TEST(Series, GivesFactorsBackWholeFromMemoryAndFromDisk) {
  const Matrix z = random_matrix(5, 2, 1), whole = random_matrix(3, 4, 2);
  Series series(z.size() * sizeof(double));
  series.push_back(Symmetric::of_factor(z));
  series.push_back(whole);
  series.push_back(Symmetric::of_factor(2 * z));
  EXPECT_LT(relative_error(series[0], z * tr(z)), 1e-15);
  EXPECT_EQ(relative_error(series[1], whole), 0);
  EXPECT_LT(relative_error(series[2], 4 * (z * tr(z))), 1e-15);
  EXPECT_EQ(series.shape(2), std::pair(5, 5));
  series.repeat();
  ASSERT_EQ(series.size(), 4);
  EXPECT_LT(relative_error(series[3], 4 * (z * tr(z))), 1e-15);
}

}  // namespace
}  // namespace pdre::test
