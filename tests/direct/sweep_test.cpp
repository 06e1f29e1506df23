#include "direct/sweep.hpp"

#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>

#include "core/check.hpp"
#include "direct/fronts.hpp"
#include "direct/sweep_pc.hpp"
#include "models/model.hpp"
#include "support/reference.hpp"

namespace pdre::test {
namespace {

constexpr int kSide = 12, kSize = kSide * kSide;

// Columns come in runs of 1 to 9 with one pattern, except where an entry is left out.
Matrix lower_triangle(unsigned seed) {
  Matrix l = 0.1 * random_matrix(kSize, kSize, seed);
  for (int j = 0, run = 1, left = 1; j < kSize; ++j) {
    for (int i = 0; i < kSize; ++i) {
      const bool kept = i < j + left || (i + run) % 4 == 0;
      if (i < j || !kept || (i * kSize + j) % 211 == 0) l(i, j) = 0;
    }
    l(j, j) = 1 + j % 3;
    if (--left == 0) left = run = run % 9 + 1;
  }
  return l;
}

Supernodal supernodes_of(const Matrix& l) {
  std::vector<std::int64_t> starts{0}, indices;
  std::vector<double> values;
  for (int i = 0; i < kSize; ++i) {
    for (int j = 0; j <= i; ++j) {
      if (l(i, j) == 0) continue;
      indices.push_back(j);
      values.push_back(l(i, j));
    }
    starts.push_back(std::ssize(values));
  }
  return Supernodal::from_rows(kSize, starts.data(), indices.data(), values.data());
}

TEST(Sweep, SolvesBlocksOfAnyWidthWithEitherInstructions) {
  const Matrix l = lower_triangle(1), ut = lower_triangle(2), lu = l * tr(ut);
  SparseFactors factors{supernodes_of(l), supernodes_of(ut), {}, {}, {}};
  for (int width = 1; width <= Supernodal::kWidest; ++width) {
    ASSERT_GT(std::ranges::count(factors.lower.nodes, width, &Supernodal::Node::width), 0);
  }
  for (int i = 0; i < kSize; ++i) {
    factors.row_position.push_back(5 * i % kSize);
    factors.column_position.push_back((7 * i + 3) % kSize);
    factors.column_scale.push_back(1 + i % 5);
  }
  Matrix a(kSize, kSize);
  for (int j = 0; j < kSize; ++j) {
    for (int i = 0; i < kSize; ++i) {
      a(i, j) = lu(factors.row_position[i], factors.column_position[j]) / factors.column_scale[j];
    }
  }
  LargeArray<double> work;
  for (const Instructions instructions : {Instructions::portable, Instructions::best}) {
    for (const int width : {1, 2, 4, 5, 8}) {
      const Matrix x = random_matrix(kSize, width, 3);
      Matrix found(kSize + 3, width);
      const Matrix none = sweep_forward(factors, a * x, work, instructions);
      sweep_backward(factors, none, found.data(), kSize, found.rows(), work, instructions);
      EXPECT_LT(relative_error(rows(found, 0, kSize), x), 1e-12) << width;
    }
  }
}

// A grid whose nodes are coupled to all others within `reach`.
Matrix grid(double middle, double skew, int reach = 1) {
  Matrix a(kSize, kSize);
  for (int i = 0; i < kSize; ++i) {
    for (int j = 0; j < kSize; ++j) {
      const int distance = std::abs(i % kSide - j % kSide) + std::abs(i / kSide - j / kSide);
      if (distance <= reach) a(i, j) = i == j ? middle : i < j ? -1 + skew : -1 - skew;
    }
  }
  return a;
}

class SweepPc : public testing::Test {
 protected:
  void SetUp() override {
    if (!register_sweep_pc()) GTEST_SKIP() << "built without SuiteSparse";
  }

  Handle<PC> factored(const Matrix& a) const { return factored(sparse_mat(a, layout_)); }
  Handle<PC> factored(Mat matrix) const {
    Handle<PC> pc;
    check(PCCreate(layout_.comm(), pc.out()));
    check(PCSetType(pc, kSweepPc));
    check(PCSetOperators(pc, matrix, matrix));
    check(PCSetUp(pc));
    return pc;
  }

  Matrix solve(PC pc, const Matrix& b) const {
    const Block in(layout_, b), out(layout_, b.cols());
    if (b.cols() == 1)
      return map_columns(in, [pc](Vec x, Vec y) { check(PCApply(pc, x, y)); }).local;
    check(PCMatApply(pc, as_mat(in), as_mat(out)));
    return out.local;
  }

 private:
  Layout layout_{PETSC_COMM_SELF, kSize, kSize};
};

// All stay alive, so that those of one pattern share their analysis.
TEST_F(SweepPc, FactorsDefiniteIndefiniteAndUnsymmetricMatrices) {
  Matrix one_sided = grid(5, 0);
  one_sided(3, 100) = 1;
  std::vector<Handle<PC>> alive;
  for (const auto& [a, package] : {std::pair{grid(4, 0), "cholesky"},
                                   {grid(4, 0.3), "lu"},
                                   {grid(1.1, 0), "lu"},
                                   {grid(7, 0), "cholesky"},
                                   {grid(150, 0, 8), "cholesky"},
                                   {grid(9, 0, 8), "lu"},
                                   {one_sided, "lu"}}) {
    alive.push_back(factored(a));
    EXPECT_EQ(sweep_package(alive.back()), package);
    for (const int width : {1, 6, 19}) {
      const Matrix x = random_matrix(kSize, width, 4);
      EXPECT_LT(relative_error(solve(alive.back(), a * x), x), 1e-10) << alive.size();
    }
  }
}

// One tiny pivot does not make a weak diagonal. In a corner it is a front of its own.
TEST_F(SweepPc, PivotsOutOfAFrontIfItHasTo) {
  Matrix a = grid(4, 0.3);
  a(0, 0) = 1e-14;
  const Matrix x = random_matrix(kSize, 2, 6);
  EXPECT_LT(relative_error(solve(factored(a), a * x), x), 1e-12);
}

TEST(Fronts, ExchangeColumnsOfAnyScaleAndLeaveTheSchurComplement) {
  constexpr int kAll = 20, kCount = 13, kRest = kAll - kCount;
  Matrix a = random_matrix(kAll, kAll, 1), x = random_matrix(kAll, 3, 2);
  for (int j = 0; j < kAll; ++j) {
    a(j, j) = 0;
    for (int i = 0; i < kAll; ++i) a(i, j) *= std::pow(1e9, j % 3);
    for (int k = 0; k < x.cols(); ++k) x(j, k) /= std::pow(1e9, j % 3);
  }
  const SparseFactors factors = factor_front(a, kCount, false).value();
  LargeArray<double> work;
  const Matrix left = sweep_forward(factors, a * x, work);
  EXPECT_LT(relative_error(factors.schur_complement * rows(x, kCount, kRest), left), 1e-11);
  Matrix found(kAll, x.cols());
  sweep_backward(factors, rows(x, kCount, kRest), found.data(), kAll, kAll, work);
  for (int i = 0; i < kAll; ++i) EXPECT_NEAR(found(i, 1) / x(i, 1), 1, 1e-9) << i;
}

// Large enough for nested dissection to be tried, and to win.
TEST_F(SweepPc, SolvesOnALargeGrid) {
  const Model model = built_in_model(PETSC_COMM_SELF, {.name = "convdiff2d", .grid = 320});
  const Block x = random_block(Layout::of_rows(model.equation.A), 2, 1), found(x.layout, 2);
  const Handle<PC> pc = factored(model.equation.A);
  check(PCMatApply(pc, as_mat(product(model.equation.A, x)), as_mat(found)));
  EXPECT_LT(relative_error(found.local, x.local), 1e-11);
}

TEST_F(SweepPc, PivotsPastAZeroDiagonal) {
  const Matrix plain = grid(4, 0.3);
  const Matrix a = above(rows(plain, 30, kSize - 30), rows(plain, 0, 30));
  const Matrix x = random_matrix(kSize, 3, 5);
  EXPECT_LT(relative_error(solve(factored(a), a * x), x), 1e-12);
}

// The unknowns of such rows are 1e-30 of the others, and get multiplied by the penalty again.
TEST_F(SweepPc, KeepsTheRelativeAccuracyOfPenalisedUnknowns) {
  for (const double skew : {0.0, 0.3}) {
    Matrix a = grid(4, skew), x = random_matrix(kSize, 2, 6);
    for (int i = 0; i < kSize; i += kSide) {
      a(i, i) = 1e30;
      x(i, 0) = x(i, 1) = 1e-30;
    }
    const Matrix found = solve(factored(a), a * x);
    for (int i = 0; i < kSize; ++i) EXPECT_NEAR(found(i, 1) / x(i, 1), 1, 1e-10);
  }
}

TEST_F(SweepPc, ReportsAZeroPivot) {
  Matrix a = grid(4, 0.3);
  assign(a, 7, 0, Matrix(1, kSize));
  PCFailedReason reason = PC_NOERROR;
  check(PCGetFailedReason(factored(a), &reason));
  EXPECT_EQ(reason, PC_FACTOR_NUMERIC_ZEROPIVOT);
}

}  // namespace
}  // namespace pdre::test
