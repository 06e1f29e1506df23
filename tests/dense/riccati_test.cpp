#include "dense/riccati.hpp"

#include <gtest/gtest.h>

#include <cmath>

#include "support/reference.hpp"

namespace pdre::test {
namespace {

Matrix random_symmetric(int n, unsigned seed) {
  Matrix x = random_matrix(n, n, seed);
  symmetrize(x);
  return x;
}

Matrix random_stable(int n, unsigned seed) {
  return random_matrix(n, n, seed) - 2 * std::sqrt(n) * identity(n);
}

TEST(Lyapunov, RecoversAChosenSolution) {
  for (const int n : {0, 1, 7, 130}) {
    const Matrix a = random_stable(n, 1), x = random_symmetric(n, 2);
    EXPECT_LT(relative_error(solve_lyapunov(a, -1 * (tr(a) * x + x * a)), x), 1e-13) << n;
  }
}

TEST(Lyapunov, RefusesEigenvaluesThatCancel) {
  EXPECT_THROW(solve_lyapunov(Matrix{{0, 1}, {-1, 0}}, identity(2)), Breakdown);
}

TEST(Riccati, RecoversAChosenSolutionWithAnIndefiniteConstantTerm) {
  const int n = 30;
  const Matrix closed_loop = random_stable(n, 1), x = random_symmetric(n, 2);
  const Matrix b = random_matrix(n, 3, 3), a = closed_loop + outer(b) * x;
  const Matrix w = outer(x * b) - tr(a) * x - x * a;
  EXPECT_LT(relative_error(solve_riccati(a, b, w), x), 1e-11);
}

TEST(Riccati, SolvesScalarEquationsOfAnyScale) {
  for (const double a : {-1e8, -1.0, 0.0, 1.0, 1e8}) {
    for (const double b : {1e-12, 1.0, 1e12}) {
      for (const double w : {1e-30, 1.0, 1e30}) {
        const double root = std::sqrt(a * a + b * b * w);
        const double x = a > 0 ? (a + root) / (b * b) : w / (root - a);
        EXPECT_NEAR(solve_riccati(Matrix{{a}}, Matrix{{b}}, Matrix{{w}})(0, 0) / x, 1, 1e-13);
      }
    }
  }
}

TEST(Riccati, SolvesADoubleIntegratorInBadUnits) {
  const double unit = 1e9;
  const Matrix x =
      solve_riccati(Matrix{{0, unit}, {0, 0}}, Matrix{{0}, {1 / unit}}, diagonal({1, unit * unit}));
  EXPECT_NEAR(x(0, 0), std::sqrt(3), 1e-13);
  EXPECT_NEAR(x(0, 1) / unit, 1, 1e-13);
  EXPECT_NEAR(x(1, 1) / (unit * unit), std::sqrt(3), 1e-13);
}

TEST(Riccati, AllowsMissingTerms) {
  EXPECT_NEAR(solve_riccati(Matrix{{3}}, Matrix{{2}}, Matrix(1, 1))(0, 0), 1.5, 1e-14);
  EXPECT_NEAR(solve_riccati(Matrix{{-2}}, Matrix(1, 0), Matrix{{1}})(0, 0), 0.25, 1e-14);
  EXPECT_EQ(solve_riccati(Matrix{{-2}}, Matrix(1, 0), Matrix(1, 1))(0, 0), 0);
}

TEST(Riccati, RefusesEquationsWithoutAStabilisingSolution) {
  EXPECT_THROW(solve_riccati(diagonal({1, -1}), Matrix{{0}, {1}}, identity(2)), Breakdown);
  EXPECT_THROW(solve_riccati(Matrix{{-1}}, Matrix{{1}}, Matrix{{-2}}), Breakdown);
  EXPECT_THROW(solve_riccati(Matrix{{0, 1}, {-1, 0}}, Matrix(2, 1), identity(2)), Breakdown);
  EXPECT_THROW(solve_riccati(Matrix{{1}}, Matrix(1, 0), Matrix(1, 1)), Breakdown);
}

}  // namespace
}  // namespace pdre::test
