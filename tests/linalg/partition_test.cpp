#include "linalg/partition.hpp"

#include <gtest/gtest.h>

#include "core/mpi.hpp"
#include "linalg/sparse_builder.hpp"
#include "support/reference.hpp"

namespace pdre::test {
namespace {

constexpr PetscInt kGrid = 120, kSize = kGrid * kGrid;

// Node k has the row k·factor, and its edges go only one way. A hub drives all nodes.
Handle<Mat> grid(const Layout& layout, PetscInt factor, bool with_hub) {
  const auto row = [&](PetscInt node) { return node * factor % kSize; };
  SparseBuilder a;
  for (PetscInt k = layout.first_row(); k < layout.first_row() + layout.local_rows(); ++k) {
    a.add(row(k), row(k), 4);
    if (k % kGrid > 0) a.add(row(k), row(k - 1), -1);
    if (k >= kGrid) a.add(row(k), row(k - kGrid), -2);
    if (with_hub) a.add(row(k), row(0), 1);
  }
  return a.matrix(layout);
}

TEST(Partition, GivesAShuffledGridShortBorders) {
  const Layout layout = test_layout(kSize);
  if (size_of(layout.comm()) == 1) GTEST_SKIP() << "one rank has no border";
#if !defined(PETSC_HAVE_PTSCOTCH) && !defined(PETSC_HAVE_PARMETIS)
  GTEST_SKIP() << "PETSc has no partitioner";
#endif
  const char* threads = std::getenv("SCOTCH_PTHREAD_NUMBER");
  for (const bool with_hub : {false, true}) {
    const Handle<Mat> a = grid(layout, 7919, with_hub);
    const std::optional<RowPermutation> parts = partition(a);
    ASSERT_TRUE(parts);
    EXPECT_EQ(std::getenv("SCOTCH_PTHREAD_NUMBER"), threads);
    const Handle<Mat> moved = parts->rows_and_columns_of(a);
    const Locality after = locality_of(moved);
    EXPECT_TRUE(after.balanced);
    // Slabs have kGrid for each cut.
    EXPECT_LT(after.ghosts, 1.5 * kGrid * (size_of(layout.comm()) - 1));
    const Block x = random_block(layout, 11, 1);
    const Matrix wanted = gather(product(a, x));
    const auto times_moved = [&](const Block& y) { return product(moved, y); };
    EXPECT_LT(norm(gather(parts->back(times_moved((*parts)(x)))) - wanted), 1e-12);
    EXPECT_LT(norm(gather(parts->through(times_moved, x)) - wanted), 1e-12);
  }
}

TEST(Partition, LeavesSlabsOnFewRanks) {
  const Handle<Mat> a = grid({PETSC_COMM_WORLD, PETSC_DECIDE, kSize}, 1, false);
  EXPECT_FALSE(locality_of(a).scattered);
  EXPECT_FALSE(partition(a));
}

}  // namespace
}  // namespace pdre::test
