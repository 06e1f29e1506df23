#include <gtest/gtest.h>

#include <cmath>
#include <numbers>

#include "core/check.hpp"
#include "pdre/pdre.hpp"
#include "problem/evaluation.hpp"
#include "support/reference.hpp"

namespace pdre {
namespace {

Handle<Vec> state(const Matrix& values) {
  const Block x = test::distribute(values, test::test_layout(values.rows()));
  Handle<Vec> result;
  check(VecCreateMPI(x.comm(), x.layout.local_rows(), x.layout.size(), result.out()));
  copy_column(x, result);
  return result;
}

// With X' = 1 + X²/γ², X = γ tan(t/γ).
TEST(LeastGamma, OfAnIntegratorInClosedForm) {
  test::DistributedSystem plant({.A = {{0}}, .B = {{0}}, .C = {{1}}, .final_time = 3});
  plant.equation.Bw = plant.Ct;
  const double least = 6 / std::numbers::pi;
  EXPECT_NEAR(least_gamma(plant.equation), least, 2e-6);
  EXPECT_THROW(Problem{plant.equation}, InputError);
  plant.equation.gamma = 2;
  Solver solver{Problem(plant.equation)};
  EXPECT_NEAR(test::final_value(solver.solve())(0, 0), 2 * std::tan(1.5), 1e-9);
  EXPECT_THROW(solver.solve({.gamma = 1.9}), SolveError);
}

// The modes x' = −a x + u + w are apart. Each costs 1/(2a), or √(a² + 1) − a with its input.
TEST(Place, ChoosesTheSlowestModesOnAllRanks) {
  const std::vector<double> rates{-5, -1, -7, -0.5, -3, -4, -2};
  const test::DistributedSystem plant(
      {.A = diagonal(rates), .B = identity(7), .C = identity(7), .final_time = INFINITY});
  const Placement found = place(plant.equation, 3);
  double cost = 0;
  for (const double a : rates) cost += a > -2.5 ? std::hypot(a, 1) + a : -0.5 / a;
  EXPECT_EQ(found.chosen, (std::vector{1, 3, 6}));
  EXPECT_NEAR(found.cost, cost, 1e-10);
  EXPECT_TRUE(found.proved_best);
}

TEST(CostGradient, IsTheSlopeOfDenseCostsForANewB) {
  test::DenseSystem system = test::convection_diffusion(8, 4, 0);
  system.final_time = 0.05;
  const test::DistributedSystem plant(system);
  Solver solver{Problem(plant.equation)};
  solver.solve();
  const Matrix b = test::random_matrix(8, 3, 1), change = test::random_matrix(8, 3, 2);
  const Matrix x0 = test::random_matrix(8, 1, 3);
  const Handle<Mat> inputs = to_mat(test::distribute(b, plant.layout));
  const Matrix gradient = test::gather(cost_gradient(solver.solve({.B = inputs}), state(x0)));
  const auto cost = [&](double step) {
    system.B = b + step * View(change);
    return (tr(x0) * test::reference_solution(system, {0.05}).back() * x0)(0, 0);
  };
  double slope = 0;
  for (int j = 0; j < 3; ++j) slope += (tr(columns(gradient, j, 1)) * columns(change, j, 1))(0, 0);
  EXPECT_NEAR(slope, (cost(1e-4) - cost(-1e-4)) / 2e-4, 1e-5 * norm(gradient));
}

// q'' + q' + q = b u in each of two coordinates, as a structure and in first-order form.
TEST(CostGradient, OfAStructureHasTheRowsOfItsB) {
  const Matrix b{{1}, {2}}, x0{{1}, {-1}, {2}, {0.5}};
  const test::DistributedSystem half({.A = identity(2), .B = b, .C = {{1, 3}}});
  const test::DistributedSystem whole(
      {.A = {{0, 0, 1, 0}, {0, 0, 0, 1}, {-1, 0, -1, 0}, {0, -1, 0, -1}},
       .B = above(Matrix(2, 1), b),
       .C = {{1, 3, 0, 0}}});
  const Problem structure(
      {.B = half.B, .Ct = half.Ct, .M = half.A, .damping = half.A, .K = half.A});
  const Matrix wanted = test::gather(cost_gradient(solve(Problem(whole.equation)), state(x0)));
  const Matrix found = test::gather(cost_gradient(solve(structure), state(x0)));
  EXPECT_LT(test::relative_error(found, rows(wanted, 2, 2)), 1e-8);
}

}  // namespace
}  // namespace pdre
