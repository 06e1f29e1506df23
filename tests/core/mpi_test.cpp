#include "core/mpi.hpp"

#include <gtest/gtest.h>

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

}  // namespace
}  // namespace pdre::test
