#include <gtest/gtest.h>

#include <cmath>

#include "pdre/pdre.hpp"
#include "problem/solution_data.hpp"
#include "support/reference.hpp"

namespace pdre {
namespace {

using test::final_value;
using test::relative_error;

// Diffusion that is mild enough for the reference, and needs far fewer columns than it has states.
test::DenseSystem mild_system() {
  test::DenseSystem system = test::convection_diffusion(90, 4, 1);
  scale(system.A, 1e-3);
  system.Z0 = {};
  return system;
}

TEST(Solver, ReusesItsBasisForOtherWeightsAndHorizons) {
  test::DenseSystem system = mild_system();
  system.Q = {{1, 0}, {0, 0}};
  const test::DistributedSystem distributed(system);
  Solver solver{Problem(distributed.equation)};
  const Solution first = solver.solve({}, {.steps = 2});
  const Matrix first_value = final_value(first);
  ASSERT_LT(first.data().krylov_columns, 80);

  system.Q = {{2, 1}, {1, 3}};
  system.R = {{5, 0}, {0, 2}};
  system.final_time = 0.5;
  const Solution second = solver.solve({0.5, system.Q, system.R}, {.steps = 2});
  EXPECT_TRUE(second.converged());
  EXPECT_LT(relative_error(final_value(second), test::reference_solution(system, {0.5}).back()),
            1e-6);
  const Solution third = solver.solve({0.5, system.Q, system.R}, {.steps = 2});
  EXPECT_EQ(third.data().iterations, second.data().iterations);
  EXPECT_EQ(third.data().profile.seconds[static_cast<int>(Phase::factor)], 0);
  EXPECT_EQ(relative_error(final_value(first), first_value), 0);
}

TEST(Solver, AgreesWithSeparateSolvesWhateverCameBefore) {
  test::DenseSystem system = mild_system();
  add_to_diagonal(system.A, 0.03);
  system.Z0 = test::random_matrix(90, 1, 4);
  test::DistributedSystem distributed(system);
  Solver solver{Problem(distributed.equation)};
  const auto compare = [&](double final_time, const Options& options) {
    distributed.equation.final_time = final_time;
    const Solution wanted = solve(Problem(distributed.equation), {.steps = 2, .rtol = 1e-10});
    const Solution found = solver.solve({final_time}, options);
    EXPECT_TRUE(found.converged());
    EXPECT_LT(relative_error(final_value(found), final_value(wanted)), options.rtol) << final_time;
  };
  compare(0.01, {.steps = 2, .rtol = 1e-4});
  compare(300, {.steps = 2, .rtol = 1e-4});
  compare(INFINITY, {.rtol = 1e-4});
  EXPECT_THROW(solver.solve({.R = {{1, 0}, {0, -1}}}), InputError);
  EXPECT_EQ(solver.solve({1}, {.stop_requested = [] { return true; }}).reason(), Reason::stopped);
  compare(1, {.steps = 2, .rtol = 1e-4});
  compare(1, {.steps = 2, .rtol = 1e-8});
}

}  // namespace
}  // namespace pdre
