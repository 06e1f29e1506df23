#pragma once

#include <petscsys.h>

#include <functional>
#include <optional>
#include <vector>

#include "pdre/matrix.hpp"

namespace pdre {

using Matrices = std::vector<Matrix>;

/// Work that any one rank can do from what it holds. It must not communicate.
struct Job {
  double cost;  ///< In any unit that all jobs of a list share.
  std::function<Matrices()> work;
  /// Whether it is left undone unless a rank would otherwise be idle.
  bool optional = false;
};

/// The rank for each job, or −1. Rank 0 has the last, and the others go in their order to the rank
/// with the least work.
std::vector<int> ranks_for(const std::vector<Job>& jobs, int ranks);

/// Collective, for the same list on all ranks. Rank 0 gets the result of each job that was done,
/// and errors are as in `agree_on_errors`. Each rank does its jobs in their order. Rank 0 does them
/// alone unless the memory has room for `bytes` on each rank that would take part.
std::vector<std::optional<Matrices>> share_out(MPI_Comm comm, const std::vector<Job>& jobs,
                                               double bytes);

}  // namespace pdre
