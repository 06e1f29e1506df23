#include "linalg/sparse_builder.hpp"

#include <gtest/gtest.h>

#include "support/reference.hpp"

namespace pdre::test {
namespace {

TEST(SparseBuilder, ShiftsRowsBetweenLayouts) {
  const Matrix x = random_matrix(7, 2, 1);
  const Layout from = test_layout(7), to(PETSC_COMM_WORLD, PETSC_DECIDE, 9);
  EXPECT_EQ(norm(gather(row_shift(from, to, 4)(distribute(x, from))) -
                 above(Matrix(4, 2), rows(x, 0, 5))),
            0);
}

// The product takes another kernel for a large matrix whose columns are in no order.
TEST(SparseBuilder, MakesAScatteredMatrixThatMultipliesRight) {
  constexpr int kSize = 20000;
  const Layout layout = test_layout(kSize);
  const auto column = [](PetscInt row, int entry) { return (row * 7919 + entry * 4001) % kSize; };
  SparseBuilder a;
  for (PetscInt i = layout.first_row(); i < layout.first_row() + layout.local_rows(); ++i) {
    for (int entry = 0; entry < 4; ++entry) a.add(i, column(i, entry), entry + 1);
  }
  const Matrix x = random_matrix(kSize, 11, 2);
  Matrix wanted(kSize, x.cols());
  for (int j = 0; j < x.cols(); ++j) {
    for (int i = 0; i < kSize; ++i) {
      for (int entry = 0; entry < 4; ++entry)
        wanted(i, j) += (entry + 1) * x(static_cast<int>(column(i, entry)), j);
    }
  }
  EXPECT_LT(relative_error(gather(product(a.matrix(layout), distribute(x, layout))), wanted),
            1e-15);
}

}  // namespace
}  // namespace pdre::test
