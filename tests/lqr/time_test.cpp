// Scalar models, whose solutions are known in closed form.

#include <gtest/gtest.h>

#include <cmath>

#include "core/check.hpp"
#include "driver/solve.hpp"
#include "pdre/pdre.hpp"
#include "support/reference.hpp"

namespace pdre {
namespace {

using test::gather;

double input_at_one(const Regulator& regulator, double tau, Mat a) {
  Handle<Vec> x;
  check(MatCreateVecs(a, x.out(), nullptr));
  check(VecSet(x, 1));
  return regulator.input(tau, x).at(0);
}

// For a = b = c = 1 the gains are ratios of Fibonacci numbers.
TEST(Time, DiscreteGainsAtStepsThatAreNotStored) {
  test::DistributedSystem system({.A = {{1}}, .B = {{1}}, .C = {{1}}, .final_time = 1000});
  system.equation.discrete = true;
  const Solution solution = solve(Problem(system.equation), {.steps = 3});
  const Regulator regulator(solution);
  for (const auto& [k, gain] : {std::pair{1000, 0.0},
                                {999, 0},
                                {998, 1. / 2},
                                {997, 3. / 5},
                                {996, 8. / 13},
                                {5, (std::sqrt(5) - 1) / 2}}) {
    EXPECT_NEAR(gather(gain_transposed(solution, k))(0, 0), gain, 1e-13) << k;
    EXPECT_NEAR(input_at_one(regulator, k, system.A), -gain, 1e-13) << k;
  }
  EXPECT_THROW(gain_transposed(solution, 2.5), InputError);
  // A state that is at its reference stays there without an input.
  EXPECT_NEAR(input_at_one(Regulator(solution, {.values = {{1}}}), 997, system.A), 0, 1e-12);
}

// Without inputs and with a = 10, X overflows after some 150 steps.
TEST(Time, ABreakdownOfTheGainsIsAnErrorEachTime) {
  test::DistributedSystem system({.A = {{1}}, .B = {{1}}, .C = {{1}}, .final_time = 1000});
  system.equation.discrete = true;
  const auto data = solve_to_data(Problem(system.equation), {.steps = 1});
  data->model->equation.A = {{10}};
  data->model->equation.B = {{0}};
  const Regulator regulator{Solution(data)};
  EXPECT_THROW(input_at_one(regulator, 5, system.A), SolveError);
  EXPECT_THROW(input_at_one(regulator, 6, system.A), SolveError);
}

// An integrator over one period h has the cost ∫ (x + uτ)² + u².
TEST(Time, TheLastHeldInput) {
  test::DistributedSystem system({.A = {{0}}, .B = {{1}}, .C = {{1}}, .final_time = 0.9});
  const double h = system.equation.sample_time = 0.3;
  const Solution solution = solve(Problem(system.equation), {.steps = 1});
  EXPECT_NEAR(gather(gain_transposed(solution, 0.6))(0, 0), h * h / 2 / (h + h * h * h / 3), 1e-13);
}

// Without outputs 1/X is linear: z' = −2a z + b², here with a = −1/(1 + t) and b = 1 + t.
TEST(Time, CoefficientsFromAFunction) {
  test::DistributedSystem system(
      {.A = {{-1}}, .B = {{1}}, .C = {{0}}, .Z0 = {{1}}, .final_time = 3});
  system.equation.A_terms = {.matrices = {system.A},
                             .function = [](double tau) { return std::vector{1 / (4 - tau) - 1}; }};
  system.equation.B_terms = {.matrices = {system.B}, .table = {{0, 3}, {3, 0}}};
  const Solution solution = solve(Problem(system.equation), {.steps = 2, .rtol = 1e-8});
  const Regulator regulator(solution);
  const double v = gather(solution.V())(0, 0);
  for (const double t : {0.0, 0.013, 0.77, 1.5, 3.0}) {
    EXPECT_NEAR(v * solution.Y(t)(0, 0) * v * std::pow(1 + t, 3), 1, 1e-8) << t;
    EXPECT_NEAR(input_at_one(regulator, 3 - t, system.A), -std::pow(1 + t, -2), 1e-8) << t;
  }
}

}  // namespace
}  // namespace pdre
