#include "core/mpi.hpp"

#include <gtest/gtest.h>

#include "core/jobs.hpp"
#include "dense/algebra.hpp"
#include "pdre/error.hpp"

namespace pdre::test {
namespace {

TEST(Mpi, AnErrorOnTheLastRankReachesAll) {
  const MPI_Comm comm = PETSC_COMM_WORLD;
  try {
    agree_on_errors(comm, [&] {
      if (rank_of(comm) == size_of(comm) - 1) throw InputError("the cause");
    });
    FAIL();
  } catch (const InputError& error) {
    EXPECT_STREQ(error.what(), "the cause");
  }
}

TEST(Mpi, OnlyTheFirstRankDecidesWorkOnRoot) {
  const MPI_Comm comm = PETSC_COMM_WORLD;
  const auto fail_if = [&](bool condition) {
    on_root(comm, [&] {
      if (condition) throw std::runtime_error("overflow");
    });
  };
  EXPECT_NO_THROW(fail_if(rank_of(comm) > 0));
  EXPECT_THROW(fail_if(rank_of(comm) == 0), SolveError);
  EXPECT_EQ(from_root(comm, [&] { return Matrix(2 + rank_of(comm), 1); }).rows(), 2);
}

std::vector<Job> numbered_jobs(const std::vector<double>& costs, MPI_Comm comm) {
  std::vector<Job> jobs;
  for (const double cost : costs) {
    const auto work = [=] { return Matrices{{{cost}}, Matrix(0, 3), {{1.0 * rank_of(comm)}}}; };
    jobs.push_back({std::abs(cost), work, cost < 0});
  }
  return jobs;
}

TEST(Jobs, GoToTheRankWithTheLeastWorkAndOptionalOnesToIdleRanks) {
  const std::vector<Job> jobs = numbered_jobs({3, 1, -1, 2}, PETSC_COMM_WORLD);
  EXPECT_EQ(ranks_for(jobs, 1), std::vector({0, 0, -1, 0}));
  EXPECT_EQ(ranks_for(jobs, 2), std::vector({1, 0, -1, 0}));
  EXPECT_EQ(ranks_for(jobs, 4), std::vector({1, 2, 3, 0}));
}

TEST(Jobs, GiveTheirResultsToRankZeroWhichWorksAloneIfMemoryIsShort) {
  const MPI_Comm comm = PETSC_COMM_WORLD;
  for (const double bytes : {1.0, 1e18}) {
    const auto results = share_out(comm, numbered_jobs({5, 7}, comm), bytes);
    if (rank_of(comm) > 0) continue;
    const Matrices first = results[0].value_or(Matrices(3));
    EXPECT_EQ(entries_of(first[0]), std::vector{5.0});
    EXPECT_EQ(first[1].cols(), 3);
    EXPECT_EQ(entries_of(first[2]), std::vector{bytes == 1 && size_of(comm) > 1 ? 1.0 : 0});
  }
}

TEST(Jobs, AnErrorInOneReachesAllRanks) {
  std::vector<Job> jobs = numbered_jobs({1, 1}, PETSC_COMM_WORLD);
  jobs[0].work = []() -> Matrices { throw std::runtime_error("overflow"); };
  EXPECT_THROW(share_out(PETSC_COMM_WORLD, jobs, 1), SolveError);
}

}  // namespace
}  // namespace pdre::test
