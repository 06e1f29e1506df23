#include "krylov/arnoldi.hpp"
#include "operators/make_operator.hpp"

#include <gtest/gtest.h>

#include <cmath>

#include "dense/factor.hpp"
#include "problem/problem_data.hpp"
#include "support/reference.hpp"

namespace pdre::test {
namespace {

constexpr int kSize = 60;

struct Process {
  explicit Process(const DenseSystem& dense)
      : problem(DistributedSystem(dense).equation),
        pencil(make_operator(problem.data().source, {})),
        arnoldi(*pencil, problem.data().Ct) {}

  Matrix v() const { return gather(arnoldi.basis().columns().block(0, arnoldi.size())); }

  Problem problem;
  std::unique_ptr<Operator> pencil;
  Arnoldi arnoldi;
};

Matrix mass_matrix(double below, double above) {
  Matrix e = identity(kSize);
  for (int i = 1; i < kSize; ++i) {
    e(i, i - 1) = below;
    e(i - 1, i) = above;
  }
  return e;
}

double distance_from_range(const Matrix& v, const Matrix& x) {
  const Matrix q = orthonormal_range(v, 0);
  return relative_error(q * (tr(q) * x), x);
}

TEST(Arnoldi, SatisfiesItsRelationForAnyPolesAndMass) {
  const std::vector<std::vector<double>> sequences{
      {kInfinity, kInfinity, kInfinity}, {0, kInfinity, 0, kInfinity, 0}, {5, 900, 5, 40, 900}};
  for (const Matrix& e : {Matrix(), mass_matrix(0.2, 0.2), mass_matrix(0.3, -0.1)}) {
    for (const auto& poles : sequences) {
      DenseSystem system = convection_diffusion(kSize, 20, 1);
      system.E = e;
      Process process(system);
      for (const double pole : poles) process.arnoldi.expand({pole});
      ASSERT_EQ(process.arnoldi.size(), 2 + 2 * poles.size());

      const Matrix et = e.empty() ? identity(kSize) : copy(tr(e));
      const Matrix m = norm(et - tr(et)) == 0 ? et : identity(kSize);
      const Matrix a = solve_linear(et, copy(tr(system.A))), v = process.v();
      const int k = v.cols();
      EXPECT_LT(norm(tr(v) * m * v - identity(k)), 1e-13);
      EXPECT_LT(relative_error(process.arnoldi.gram(), tr(v) * v), 1e-13);
      const auto [u, f] = process.arnoldi.relation(process.arnoldi.generic_probes(k));
      EXPECT_LT(relative_error(v * process.arnoldi.projected() + gather(u) * f, a * v), 1e-9);
      const Matrix defect = a * v - v * process.arnoldi.projected();
      EXPECT_LT(svd(defect).values[2], 1e-9 * norm(defect)) << "it has the rank of a block";
      EXPECT_NEAR(std::log(norm(process.arnoldi.defect_sketch(k)) / norm(f)), 0, 0.5);

      // The space holds the rational function with all these poles.
      Matrix x = copy(tr(system.C));
      for (const double pole : poles) {
        x = pole == kInfinity ? a * x : solve_linear(a - pole * identity(kSize), x);
      }
      EXPECT_LT(distance_from_range(v, x), 1e-9);
    }
  }
}

TEST(Arnoldi, SpansTheSameSpaceWithItsPolesSideBySide) {
  const DenseSystem system = convection_diffusion(kSize, 20, 1);
  Process together(system), in_turn(system);
  for (int round = 0; round < 3; ++round) {
    together.arnoldi.expand({5, 900, kInfinity});
    for (const double pole : {5.0, 900.0, kInfinity}) in_turn.arnoldi.expand({pole});
  }
  const Matrix v = together.v();
  EXPECT_LT(norm(tr(v) * v - identity(20)), 1e-13);
  EXPECT_LT(distance_from_range(v, in_turn.v()), 1e-8);
}

TEST(Arnoldi, EndsInAnInvariantSubspace) {
  std::vector<double> rates(kSize);
  for (int i = 0; i < kSize; ++i) rates[i] = -1.0 - i % 3;
  Process process({.A = diagonal(rates), .B = Matrix(kSize, 1), .C = random_matrix(1, kSize, 2)});
  for (const double pole : {0.0, kInfinity, 0.0, kInfinity, 2.0}) process.arnoldi.expand({pole});
  EXPECT_EQ(process.arnoldi.size(), 3);
  EXPECT_LT(norm(process.arnoldi.defect_sketch(3)), 1e-13);
}

// For a skew-symmetric A the last block has a zero at the pole 0, and continuing from it would look
// like an invariant subspace.
TEST(Arnoldi, DoesNotBreakDownOnASkewSymmetricOperator) {
  Matrix skew = mass_matrix(-1, 1);
  add_to_diagonal(skew, -1);
  Process process({.A = skew, .B = Matrix(kSize, 1), .C = random_matrix(1, kSize, 3)});
  for (int step = 0; step < 5; ++step) {
    EXPECT_EQ(process.arnoldi.expand({kInfinity, 0}), (std::vector{2 * step + 2, 2 * step + 3}));
  }
}

}  // namespace
}  // namespace pdre::test
