#include "pdre/solve.hpp"

#include <gtest/gtest.h>

#include "core/mpi.hpp"
#include "pdre/error.hpp"
#include "problem/solution_data.hpp"
#include "support/reference.hpp"

namespace pdre {
namespace {

using test::final_value;
using test::gather;
using test::relative_error;

TEST(Solve, GivesEachCommunicatorItsOwnAnswer) {
  const int group = rank_of(PETSC_COMM_WORLD) % 2;
  MPI_Comm comm = MPI_COMM_NULL;
  MPI_Comm_split(PETSC_COMM_WORLD, group, 0, &comm);
  {
    const test::DenseSystem system = test::convection_diffusion(10 + 3 * group, 4, group);
    const test::DistributedSystem distributed(system, comm);
    const Solution solution = solve(Problem(distributed.equation), {.steps = 2});
    EXPECT_TRUE(solution.converged());
    const Matrix wanted = test::reference_solution(system, {system.final_time}).back();
    EXPECT_LT(relative_error(final_value(solution), wanted), 1e-6);
  }
  MPI_Comm_free(&comm);
}

TEST(Solve, LeavesWhatTheGainNeeds) {
  test::DenseSystem system = test::convection_diffusion(12, 4, 1);
  system.E = identity(12) + 0.05 * test::random_matrix(12, 12, 2);
  system.N = 0.1 * test::random_matrix(2, 2, 3);
  const test::DistributedSystem distributed(system);
  const Solution solution = solve(Problem(distributed.equation), {.steps = 2});
  const SolutionData& data = solution.data();
  const Matrix V = gather(data.V);
  ASSERT_TRUE(data.EtV && data.Ct);
  EXPECT_LT(relative_error(data.VtB, tr(V) * system.B), 1e-13);
  EXPECT_LT(relative_error(gather(*data.EtV), tr(system.E) * V), 1e-13);
  EXPECT_EQ(relative_error(gather(*data.Ct), tr(system.C)), 0);
  EXPECT_FALSE(solution.history().empty());
}

TEST(Solve, StopsWhenOneRankAsks) {
  const test::DistributedSystem distributed(test::convection_diffusion(60, 4, 1));
  const auto on_last_rank = [] {
    return rank_of(PETSC_COMM_WORLD) == size_of(PETSC_COMM_WORLD) - 1;
  };
  const Solution solution = solve(Problem(distributed.equation), {.stop_requested = on_last_rank});
  EXPECT_EQ(solution.reason(), Reason::stopped);
  EXPECT_TRUE(solution.times().empty());
}

TEST(Solve, RefusesBadOptionsAndCanBeCalledAgain) {
  const test::DistributedSystem distributed(test::convection_diffusion(8, 4, 1));
  const Problem problem(distributed.equation);
  EXPECT_THROW(solve(problem, {.steps = 0}), InputError);
  EXPECT_THROW(solve(problem, {.times = {1e9}}), InputError);
  EXPECT_TRUE(solve(problem, {.steps = 1}).converged());
}

}  // namespace
}  // namespace pdre
