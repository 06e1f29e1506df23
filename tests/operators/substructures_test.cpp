#include <gtest/gtest.h>

#include <array>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "direct/sweep_pc.hpp"
#include "linalg/refinement.hpp"
#include "operators/linear_solver.hpp"

#include "support/reference.hpp"

namespace pdre::test {
namespace {

constexpr int kSide = 11, kSize = kSide * kSide;

// A grid whose nodes are coupled to all others within `reach`. Node k is row `step`·k.
Matrix grid(double middle, double skew, int reach = 1, int step = 1) {
  Matrix a(kSize, kSize);
  for (int i = 0; i < kSize; ++i) {
    for (int j = 0; j < kSize; ++j) {
      if (std::abs(i % kSide - j % kSide) + std::abs(i / kSide - j / kSide) > reach) continue;
      a(i * step % kSize, j * step % kSize) = i == j ? middle : i < j ? -1 + skew : -1 - skew;
    }
  }
  return a;
}

class Subdomains : public testing::Test {
 protected:
  void SetUp() override {
    if (!register_sweep_pc()) GTEST_SKIP() << "built without SuiteSparse";
  }

  LinearSolver solver(const Matrix& a, const Layout& layout) const {
    return {sparse_mat(a, layout),
            {.prefix = "dre_", .name = "A"},
            {.group_size = ranks_, .by_subdomains = true}};
  }

  // Of one application of the preconditioner, which no refinement can mend.
  static Matrix solved(const Matrix& a, const Matrix& b, const Layout& layout,
                       const char* package) {
    const Handle<Mat> matrix = sparse_mat(a, layout);
    Handle<PC> pc;
    check(PCCreate(layout.comm(), pc.out()));
    check(PCSetType(pc, kSweepPc));
    check(PCSetOperators(pc, matrix, matrix));
    check(PCSetUp(pc));
    EXPECT_EQ(sweep_package(pc), package);
    const Block x(layout, b.cols());
    check(PCMatApply(pc, as_mat(distribute(b, layout)), as_mat(x)));
    return gather(x);
  }

  int ranks_ = size_of(PETSC_COMM_WORLD);
  Layout even_{PETSC_COMM_WORLD, PETSC_DECIDE, kSize};
};

TEST_F(Subdomains, SolveSymmetricAndUnsymmetricMatricesInAnyNumbering) {
  Matrix far_apart = grid(5, 0);
  far_apart(3, 100) = far_apart(110, 50) = 1;
  const std::vector<std::pair<Matrix, const char*>> cases{
      {grid(4, 0), "cholesky"},     {grid(4, 0.3), "lu"},
      {grid(4, 1), "lu"},           {grid(4, -1), "lu"},
      {grid(30, 0, 3), "cholesky"}, {grid(4, 0, 1, 37), "cholesky"},
      {grid(30, 0.3, 3, 37), "lu"}, {far_apart, "lu"},
      {grid(4, 0, 0), "cholesky"}};
  for (const Layout& layout : {even_, test_layout(kSize)}) {
    for (std::size_t k = 0; k < cases.size(); ++k) {
      const auto& [a, package] = cases[k];
      const Matrix x = random_matrix(kSize, std::array{1, 3, 11}[k % 3], 4);
      EXPECT_LT(relative_error(solved(a, a * x, layout, package), x), 1e-13) << k;
    }
  }
}

// The lowest eigenvalue of the grid is 0.136, and that of either half above 0.2.
TEST_F(Subdomains, DefinitePartsDoNotMakeADefiniteWhole) {
  const Matrix x = random_matrix(kSize, 2, 5);
  for (const auto& [shift, package] : {std::pair{0.13, "cholesky"}, {0.14, "lu"}}) {
    const Matrix a = grid(4 - shift, 0);
    EXPECT_LT(relative_error(solved(a, a * x, even_, package), x), 1e-11);
  }
}

TEST_F(Subdomains, KeepTheRelativeAccuracyOfPenalisedUnknowns) {
  for (const auto& [skew, package] : {std::pair{0.0, "cholesky"}, {0.3, "lu"}}) {
    Matrix a = grid(4, skew), x = random_matrix(kSize, 1, 6);
    for (int i = 0; i < kSize; i += kSide) {
      a(i, i) = 1e30;
      x(i, 0) = 1e-30;
    }
    const Matrix found = solved(a, a * x, even_, package);
    for (int i = 0; i < kSize; ++i) EXPECT_NEAR(found(i, 0) / x(i, 0), 1, 1e-10);
  }
}

// The last unknown is the multiplier of a constraint on the first, which another rank owns.
TEST_F(Subdomains, GiveWayAtASaddlePointAndAreNotChosenForOne) {
  Matrix a = grid(4, 0.3);
  assign(a, kSize - 1, 0, Matrix(1, kSize));
  assign(a, 0, kSize - 1, Matrix(kSize, 1));
  a(0, kSize - 1) = a(kSize - 1, 0) = 1;
  const Matrix x = random_matrix(kSize, 2, 7);
  LinearSolver some = solver(a, even_);
  EXPECT_LT(relative_error(gather(some.solve(distribute(a * x, even_))), x), 1e-12);
  EXPECT_EQ(some.description().starts_with(kSweepPc), ranks_ == 1) << some.description();

  const auto suits = [&](const Matrix& b) {
    return !FactorCost().with_subdomains_of(sparse_mat(b, even_)).shares.empty();
  };
  EXPECT_FALSE(suits(a));
  EXPECT_EQ(suits(grid(4, 0.3)), ranks_ > 1);
}

TEST_F(Subdomains, FactorNewValuesAndReportASingularMatrix) {
  const Matrix x = random_matrix(kSize, 2, 8);
  LinearSolver some = solver(grid(4, 0.3), even_);
  for (const double middle : {5, 6}) {
    const Matrix a = grid(middle, 0.3);
    some.replace(sparse_mat(a, even_), "A");
    EXPECT_LT(relative_error(gather(some.solve(distribute(a * x, even_))), x), 1e-13);
    EXPECT_TRUE(some.description().starts_with("sweep (lu)")) << some.description();
  }
  Matrix insulated = grid(0, 0);
  for (int i = 0; i < kSize; ++i) insulated(i, i) = norm1(columns(insulated, i, 1));
  EXPECT_THROW(solver(insulated, even_).solve(distribute(x, even_)), SingularShift);
}

}  // namespace
}  // namespace pdre::test
