#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "pdre/pdre.hpp"
#include "problem/solution_data.hpp"
#include "support/reference.hpp"

namespace pdre::test {
namespace {

DenseSystem general_system() {
  const int n = 5;
  return {.A = random_matrix(n, n, 1) - identity(n),
          .B = random_matrix(n, 2, 2),
          .C = random_matrix(2, n, 3),
          .E = identity(n) + 0.2 * random_matrix(n, n, 4),
          .Z0 = 0.3 * random_matrix(n, 1, 5),
          .Q = Matrix{{2, 0.5}, {0.5, 1}},
          .R = Matrix{{3, 1}, {1, 2}},
          .N = Matrix{{0.2, 0}, {0.1, -0.3}},
          .D = Matrix{{0.1, 0.3}, {0, 0.2}}};
}

Solution solve_densely(const DenseSystem& system, Options options) {
  options.type = Type::dense;
  options.steps = 2;
  return solve(Problem(DistributedSystem(system).equation), options);
}

double true_error(const DenseSystem& system, const Solution& solution) {
  const std::vector<Matrix> exact = reference_solution(system, solution.times());
  const Matrix V = gather(solution.data().V);
  double error = 0;
  for (std::size_t i = 0; i < exact.size(); ++i) {
    const Matrix X = V * solution.Y(solution.times()[i]) * tr(V);
    error = std::max(
        {error, relative_error(X, exact[i]), relative_error(X * system.B, exact[i] * system.B)});
  }
  return error;
}

TEST(DenseSolver, MeetsTheToleranceAndKnowsItsError) {
  const DenseSystem system = general_system();
  for (const double rtol : {1e-4, 1e-7}) {
    const Solution solution = solve_densely(system, {.rtol = rtol});
    const double error = true_error(system, solution);
    EXPECT_TRUE(solution.converged());
    EXPECT_LE(error, rtol);
    EXPECT_NEAR(std::log2(solution.error_estimate() / error), 0, 1);
    EXPECT_LT(relative_error(solution.Y(0.3), reference_solution(system, {0.3})[0]), rtol);
  }
}

TEST(DenseSolver, ShowsOrderFourWithFixedSteps) {
  const DenseSystem system = general_system();
  const Solution coarse = solve_densely(system, {.dt = 0.02});
  const Solution fine = solve_densely(system, {.dt = 0.01});
  const double error = true_error(system, fine);
  EXPECT_NEAR(std::log2(true_error(system, coarse) / error), 4, 0.3);
  EXPECT_NEAR(std::log2(fine.time_error_estimate() / error), 0, 1);
}

TEST(DenseSolver, FollowsALargeInitialValue) {
  const DenseSystem system{
      .A = Matrix{{0}}, .B = Matrix{{1}}, .C = Matrix{{1}}, .Z0 = Matrix{{1e4}}};
  const double exact = 1 / std::tanh(1 + 1e-8);
  EXPECT_NEAR(solve_densely(system, {.rtol = 1e-5}).Y(1)(0, 0) / exact, 1, 1e-5);
  EXPECT_NEAR(solve_densely(system, {.dt = 0.02}).Y(1)(0, 0) / exact, 1, 1e-3);
}

TEST(DenseSolver, BeginsAgainWhenLocalErrorsAddUp) {
  // A barely damped oscillator keeps the error of every step.
  const DenseSystem system{.A = Matrix{{0, 30}, {-30, 0}},
                           .B = Matrix{{0}, {0.01}},
                           .C = Matrix{{0.01, 0}},
                           .Z0 = Matrix{{1}, {0}}};
  const Solution solution = solve_densely(system, {.rtol = 1e-3});
  const auto& history = solution.history();
  EXPECT_TRUE(std::any_of(history.begin(), history.end(),
                          [](const Progress& line) { return line.time == 0; }));
  EXPECT_LE(true_error(system, solution), 1e-3);
}

TEST(DenseSolver, DoesNotClaimAToleranceBelowRounding) {
  const DenseSystem system{
      .A = Matrix{{-1}}, .B = Matrix{{1}}, .C = Matrix{{1}}, .final_time = 0.1};
  const Solution solution = solve_densely(system, {.rtol = 1e-17});
  EXPECT_EQ(solution.reason(), Reason::diverged_stagnation);
  EXPECT_LT(true_error(system, solution), 1e-10);
}

TEST(DenseSolver, RefusesASizeBeyondItsLimit) {
  EXPECT_THROW(solve_densely(general_system(), {.max_columns = 4}), InputError);
}

}  // namespace
}  // namespace pdre::test
