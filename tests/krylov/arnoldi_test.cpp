#include "krylov/arnoldi.hpp"
#include "operators/make_operator.hpp"

#include <gtest/gtest.h>

#include <cmath>
#include <numbers>

#include "core/mpi.hpp"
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

  Matrix v() const { return gather(arnoldi.basis().columns().block(0, arnoldi.basis().size())); }

  SmallOperator projected(int columns, const Resolution& resolution = {}) const {
    SmallOperator small;
    on_root(PETSC_COMM_WORLD, [&] { small = arnoldi.projected(columns, resolution); });
    for (Matrix* part : {&small.h, &small.frame, &small.defect.rows})
      broadcast(PETSC_COMM_WORLD, *part);
    for (double* part : {&small.defect.pole, &small.defect.distance})
      broadcast(PETSC_COMM_WORLD, *part);
    return small;
  }

  // How far Aᵀ V Q is from Eᵀ V Q h plus the defect.
  double relation_error(const DenseSystem& system, int columns,
                        const Resolution& resolution) const {
    const SmallOperator small = projected(columns, resolution);
    const Matrix basis = small.on_frame(pdre::columns(v(), 0, columns)), inside = basis * small.h;
    return relative_error(
        (system.E.empty() ? inside : tr(system.E) * inside) +
            gather(arnoldi.defect_forces(columns, small.defect)) * small.defect.rows,
        tr(system.A) * basis);
  }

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
      ASSERT_EQ(process.arnoldi.size(), 2 * poles.size());

      const Matrix et = e.empty() ? identity(kSize) : copy(tr(e));
      const Matrix m = norm(et - tr(et)) == 0 ? et : identity(kSize);
      const Matrix a = solve_linear(et, copy(tr(system.A))), v = process.v();
      const int k = v.cols();
      EXPECT_LT(norm(tr(v) * m * v - identity(k)), 1e-13);
      for (const double plain_range : {0.0, kInfinity}) {
        for (const int columns : {k - 2, k - 3})
          EXPECT_LT(process.relation_error(system, columns, {plain_range}), 1e-11);
      }
      EXPECT_EQ(process.projected(k - 2).defect.rows.rows(), 2) << "it has the rank of a block";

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
  EXPECT_EQ(process.arnoldi.width(), 0);
}

// The pole 0 adds nothing to a block that has a zero there, which must not look like an invariant
// subspace.
TEST(Arnoldi, DoesNotBreakDownOnASkewSymmetricOperator) {
  Matrix skew = mass_matrix(-1, 1);
  add_to_diagonal(skew, -1);
  const DenseSystem system{.A = skew, .B = Matrix(kSize, 1), .C = random_matrix(1, kSize, 3)};
  Process process(system);
  for (int step = 0; step < 5; ++step) process.arnoldi.expand({kInfinity, 0});
  EXPECT_EQ(process.arnoldi.width(), 1);
  EXPECT_GE(process.arnoldi.size(), 9);
  EXPECT_LT(process.relation_error(system, process.arnoldi.size(), {}), 1e-12);
}

// One output is nearly a mode, and the masses and so the columns differ in size.
TEST(Arnoldi, KeepsItsRelationWhenABlockLosesADirection) {
  std::vector<double> masses(kSize), rates(kSize);
  for (int i = 0; i < kSize; ++i) {
    masses[i] = std::pow(10.0, i % 5);
    rates[i] = -masses[i] * (1 + i * i);
  }
  DenseSystem system{diagonal(rates), Matrix(kSize, 1), random_matrix(3, kSize, 4),
                     diagonal(masses)};
  scale_rows(system.C, {1, 1e-9, 1});
  system.C(1, 4) = 1;
  system.C = Matrix{{1, 1, 0}, {1, -1, 0}, {0, 2, 1}} * system.C;
  Process process(system);
  const std::vector<int> sizes = process.arnoldi.expand({3, 300});
  ASSERT_EQ(sizes, (std::vector{3, 5}));
  process.arnoldi.expand({3, 300});
  EXPECT_LT(process.relation_error(system, 5, {}), 1e-12);
}

// The start has a part in the penalised row, so a projection of products would err by 1e14.
TEST(Arnoldi, KeepsTheDigitsOfTheSlowestModeBesideAPenalty) {
  const double stiffness = (kSize + 1) * (kSize + 1);
  Matrix a = stiffness * View(mass_matrix(1, 1));
  add_to_diagonal(a, -3 * stiffness);
  a(0, 0) = -1e30;
  Process process({.A = a, .B = Matrix(kSize, 1), .C = random_matrix(1, kSize, 5)});
  for (int step = 0; step < 15; ++step) process.arnoldi.expand({20, 2000});
  double slowest = kInfinity;
  for (const auto value : eigenvalues(process.projected(30, {0}).h)) {
    EXPECT_LT(value.real(), 0);
    slowest = std::min(slowest, std::abs(value));
  }
  const double wanted = 4 * stiffness * std::pow(std::sin(std::numbers::pi / 2 / kSize), 2);
  EXPECT_NEAR(slowest, wanted, 1e-12 * wanted);
}

}  // namespace
}  // namespace pdre::test
