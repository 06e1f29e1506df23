#include "linalg/orthonormal_basis.hpp"

#include <gtest/gtest.h>

#include "core/mpi.hpp"
#include "core/profile.hpp"
#include "support/reference.hpp"

namespace pdre::test {
namespace {

Matrix whole(const OrthonormalBasis& basis) {
  return gather(basis.columns().block(0, basis.size()));
}

TEST(OrthonormalBasis, KeepsFaintDirectionsAndDropsDependentOnes) {
  const Layout layout = test_layout(60);
  const Matrix old = random_matrix(60, 40, 1), fresh = random_matrix(60, 3, 2);
  OrthonormalBasis basis(layout);
  ASSERT_EQ(basis.extend(distribute(old, layout)).cols(), 40);

  // Two copies of one new direction, another of relative size 1e-11, an old one and a zero.
  const Matrix mixing{{1, 1e6, 1, 0, 0}, {0, 0, 1e-11, 0, 0}, {0, 0, 0, 0, 0}};
  const Matrix x = fresh * mixing + beside(old * random_matrix(40, 4, 3), Matrix(60, 1));
  EXPECT_EQ(basis.extend(distribute(x, layout)).cols(), 2);
  const Matrix v = whole(basis);
  EXPECT_LT(norm(tr(v) * v - identity(42)), 1e-13);
  for (int j = 0; j < 4; ++j) {
    EXPECT_LT(relative_error(v * (tr(v) * columns(x, j, 1)), columns(x, j, 1)), 1e-14);
  }
  EXPECT_EQ(basis.extend(distribute(old * random_matrix(40, 4, 4), layout)).cols(), 0);
}

TEST(OrthonormalBasis, TakesBlocksTogetherAsItWouldOneAfterTheOther) {
  const Layout layout = test_layout(50);
  const Matrix first = random_matrix(50, 3, 1), faint = random_matrix(50, 1, 2);
  // The second block repeats the first but for one faint direction, and the third is empty.
  const Matrix second = first * random_matrix(3, 2, 3) + beside(1e-9 * faint, Matrix(50, 1));
  const Matrix last = random_matrix(50, 2, 4), x = beside(beside(first, second), last);
  OrthonormalBasis basis(layout);
  std::vector<int> widths{3, 2, 0, 2};
  const std::vector tolerances(widths.size(), OrthonormalBasis::kRoundingLevel);
  const auto extension = basis.extend_blocks(distribute(x, layout), widths, tolerances);
  widths = extension.widths;
  EXPECT_LT(
      relative_error(gather(basis.columns() * agreed(layout.comm(), extension.coordinates)), x),
      1e-14);
  ASSERT_EQ(widths, (std::vector{3, 1, 0, 2}));
  const Matrix v = whole(basis);
  EXPECT_LT(norm(tr(v) * v - identity(6)), 1e-13);
  const auto outside = [&](int count, const Matrix& y) {
    return relative_error(columns(v, 0, count) * (tr(columns(v, 0, count)) * y), y);
  };
  EXPECT_LT(outside(3, first), 1e-14);
  EXPECT_LT(outside(4, second), 1e-14);
  EXPECT_LT(outside(6, last), 1e-14);
}

TEST(OrthonormalBasis, FillsTheSpaceInAnotherInnerProductAndStops) {
  const Layout layout = test_layout(7);
  const Matrix m = outer(random_matrix(7, 9, 5));
  const Handle<Mat> metric = sparse_mat(m, layout);
  OrthonormalBasis basis(layout, [&](const Block& x) { return product(metric, x); });
  for (unsigned seed = 0; seed < 4; ++seed)
    basis.extend(distribute(random_matrix(7, 3, seed), layout));
  ASSERT_EQ(basis.size(), 7);
  EXPECT_LT(norm(tr(whole(basis)) * m * whole(basis) - identity(7)), 1e-12);
}

TEST(OrthonormalBasis, TakesTwoReductionsWhateverItsSize) {
  const Layout layout = test_layout(200);
  OrthonormalBasis basis(layout);
  for (int width = 1; width < 15; ++width) {
    const Block x = signed_random_block(layout, width, width);
    const Profile before = current_profile();
    basis.extend(x);
    EXPECT_EQ((current_profile() - before).reductions, 2);
  }
}

TEST(OrthonormalBasis, IsRightWhenDistantColumnsOverlapAfterAll) {
  const Layout layout = test_layout(60);
  for (const double fresh : {1.0, 1e-5, 1e-10, 0.0}) {
    for (const int overlapped : {4, 10}) {
      OrthonormalBasis basis(layout);
      basis.extend(distribute(random_matrix(60, 10, 1), layout));
      const Matrix x =
          columns(whole(basis), 10 - overlapped, overlapped) * random_matrix(overlapped, 3, 2) +
          fresh * View(random_matrix(60, 3, 3));
      const Matrix coordinates = agreed(
          layout.comm(), basis.extend_blocks(distribute(x, layout), {3}, {1e-13}, 6).coordinates);
      const Matrix v = whole(basis);
      ASSERT_EQ(v.cols(), fresh > 0 ? 13 : 10);
      EXPECT_LT(norm(tr(v) * v - identity(v.cols())), 1e-14);
      EXPECT_LT(norm(v * coordinates - x), 1e-14 * norm(x));
    }
  }
}

}  // namespace
}  // namespace pdre::test
