// The kinds of model and cost of docs/models.md through the C++ interface, on uneven layouts.

#include <gtest/gtest.h>

#include "dense/factor.hpp"
#include "lqr/systems.hpp"

namespace pdre::test {
namespace {

constexpr int kSize = 8;

// Kᵀ at τ = 0, for R = I and E = I.
Matrix reference_gain(const DenseSystem& system) {
  return reference_solution(system, {system.final_time}).back() * system.B;
}

Matrix gain_of(const Equation& equation) {
  const Solution solution = solve(Problem(equation));
  EXPECT_TRUE(solution.converged());
  return gather(gain_transposed(solution, 0));
}

DenseSystem mild_system() {
  DenseSystem system = convection_diffusion(kSize, 2, 1);
  scale(system.A, 0.05);
  system.Z0 = {};
  return system;
}

TEST(Structures, ConstraintsLeaveTheSystemOnTheirNullSpace) {
  const DenseSystem system = mild_system();
  const Matrix g = random_matrix(kSize, 2, 7);
  int rank = 0;
  const Matrix rotation = completed_range(g, rank);
  const View free = columns(rotation, rank, kSize - rank);
  const Matrix wanted =
      free * reference_gain({tr(free) * system.A * free, tr(free) * system.B, system.C * free});

  const DistributedSystem distributed(system);
  const Handle<Mat> G = to_mat(distribute(g, distributed.layout));
  Equation equation = distributed.equation;
  equation.G = G;
  EXPECT_LT(relative_error(gain_of(equation), wanted), 3e-6);
}

TEST(Structures, ASecondOrderModelHasTheGainOfItsFirstOrderForm) {
  const DenseSystem half = mild_system();
  const Matrix k = outer(half.A), zero(kSize, kSize), unit = identity(kSize);
  const Matrix wanted = reference_gain({above(beside(zero, unit), beside(-1 * k, -0.1 * unit)),
                                        above(0 * half.B, half.B), beside(half.C, 0 * half.C)});

  const DistributedSystem ports(half);
  const Handle<Mat> M = sparse_mat(unit, ports.layout), K = sparse_mat(k, ports.layout),
                    D = sparse_mat(0.1 * unit, ports.layout);
  EXPECT_LT(
      relative_error(gain_of({.B = ports.B, .Ct = ports.Ct, .M = M, .damping = D, .K = K}), wanted),
      3e-6);
}

TEST(Structures, AWeightOnTheWholeStateGivesTheGainAndNoX) {
  DenseSystem system = mild_system();
  const DistributedSystem distributed(system);
  const Problem problem({.A = distributed.A,
                         .B = distributed.B,
                         .state_weight = {.identity = 3, .mass = 1},
                         .terminal_weight = {.identity = 1}});
  const Solution solution = solve(problem);
  system.C = 2 * identity(kSize);
  system.Z0 = identity(kSize);
  EXPECT_LT(relative_error(gather(gain_transposed(solution, 0)), reference_gain(system)), 3e-6);

  const Matrix x0 = random_matrix(kSize, 1, 2);
  const Regulator regulator(solution);
  const double cost = (tr(x0) * (reference_solution(system, {1}).back() * x0))(0, 0);
  EXPECT_NEAR(simulate(problem, regulator, make_vector(x0)).controlled.cost / cost, 1, 1e-4);
  EXPECT_FALSE(solution.holds_x());
  EXPECT_THROW(solution.Y(1), InputError);
  EXPECT_THROW(solution.V(), InputError);
  EXPECT_THROW(regulator.cost(make_vector(x0)), InputError);
}

}  // namespace
}  // namespace pdre::test
