#include "linalg/ldlt.hpp"

#include <gtest/gtest.h>

#include <cmath>

#include "dense/factor.hpp"
#include "support/reference.hpp"

namespace pdre::test {
namespace {

constexpr int kSize = 40;

Matrix dense(const Ldlt& x) {
  const Matrix L = gather(x.L);
  return L * x.D * tr(L);
}

// The eigenvalues are size·(1, −0.1, 0.01, …), hidden in factors that are not orthogonal.
Ldlt graded(int rank, double size, unsigned seed) {
  const Matrix Q = orthonormal_range(random_matrix(kSize, rank, seed), 0);
  const Matrix mix = identity(rank) + 0.05 * random_matrix(rank, rank, seed + 1);
  const Matrix unmix = solve_linear(mix, identity(rank));
  std::vector<double> values(rank);
  for (int i = 0; i < rank; ++i) values[i] = size * std::pow(-0.1, i);
  Matrix D = unmix * diagonal(values) * tr(unmix);
  symmetrize(D);
  return {distribute(Q * mix, test_layout(kSize)), D};
}

TEST(Ldlt, CompressionKeepsTheEigenvaluesAboveTheToleranceAtAnyScale) {
  for (const double size : {1e-200, 1.0, 1e200}) {
    const Ldlt x = graded(14, size, 1);
    double lost = 0;
    const Ldlt small = compress(x, 5e-11 * size, lost);
    ASSERT_EQ(small.rank(), 11);
    EXPECT_NEAR(small.D(3, 3) / size, -1e-3, 1e-12);
    EXPECT_LT(relative_error(dot(small.L, small.L), identity(11)), 1e-14);
    EXPECT_LE(norm(dense(small) - dense(x)), 1.01 * lost);
    EXPECT_LE(lost, 5e-11 * size);
  }
}

TEST(Ldlt, ASumOfMoreColumnsThanRowsIsRight) {
  LdltSum sum(test_layout(kSize));
  Matrix wanted(kSize, kSize);
  for (unsigned seed = 0; seed < 8; ++seed) {
    const Ldlt term = graded(10, 1, 2 * seed);
    sum.add(term, 1e-13);
    add_scaled(wanted, 1, dense(term));
  }
  EXPECT_EQ(sum.span.size(), kSize);
  EXPECT_LT(relative_error(dense(sum.value()), wanted), 1e-12);
}

TEST(Ldlt, TermsThatCancelLeaveNoColumns) {
  const Ldlt x = graded(6, 1, 3);
  LdltSum sum(x.L.layout);
  sum.add(x, 1e-13);
  sum.add({x.L, -1.0 * x.D}, 1e-13);
  sum.add({Block(x.L.layout, 0), {}}, 0);
  EXPECT_EQ(sum.span.size(), 6);
  EXPECT_EQ(sum.compressed(1e-13).rank(), 0);
}

}  // namespace
}  // namespace pdre::test
