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

// Some items follow the one before them and some hold a matrix, and the later ones are on disk.
TEST(Series, AddsUpIncrements) {
  constexpr int kSize = 30;
  Series series(3 * kSize * kSize * sizeof(double));
  std::vector<Matrix> wanted;
  Matrix lasting = outer(random_matrix(kSize, 5, 1));
  for (int i = 0; i < 20; ++i) {
    const Matrix rise = random_matrix(kSize, i % 4, 2 * i + 2),
                 transient = random_matrix(kSize, i % 3, 2 * i + 3);
    series.push_increment(Symmetric::of_sum(lasting, beside(rise, transient)), transient.cols());
    lasting = lasting + rise * tr(rise);
    wanted.push_back(lasting + transient * tr(transient));
  }
  for (int i = 0; i < 20; ++i) {
    EXPECT_LT(relative_error(series[i], wanted[i]), 1e-14) << i;
    EXPECT_EQ(series.shape(i), std::pair(kSize, kSize));
  }
}

}  // namespace
}  // namespace pdre::test
