#pragma once

// How much memory a job may use, and how much of that its ranks have left.

#include <petscsys.h>

#include <string>
#include <vector>

#include "pdre/error.hpp"

namespace pdre {

/// The problem is too large for the memory. Unlike a SolveError it says nothing about a matrix.
class OutOfMemory : public InputError {
 public:
  using InputError::InputError;
};

struct MemoryLimit {
  enum class Kind { machine, cgroup, resident, address_space, data };
  Kind kind = Kind::machine;
  double bytes = 0;
  /// The ranks of a node with the same group share the limit. 0: it is this process's own.
  double group = 0;
};

/// The limits of this process's control groups and their parents, of version 1 and 2. `root` is
/// put before every path.
std::vector<MemoryLimit> cgroup_limits(const std::string& root = "");

/// Those, the machine's memory, and the limits that ulimit sets.
std::vector<MemoryLimit> memory_limits();

/// One limit, and in bytes what the ranks that share it use and want beyond that.
struct Headroom {
  MemoryLimit limit;
  double used = 0;
  double wanted = 0;

  /// What is left once a margin is kept for all that is too small to count.
  double left() const { return kUsableShare * limit.bytes - used; }
  /// How many times what they want fits.
  double times() const { return left() / wanted; }
  /// Such as "ulimit -v allows 4 GiB".
  std::string allowance() const;

  static constexpr double kUsableShare = 0.95;
};

/// Collective. The tightest limit if this rank wants `bytes` more, of which there are some on some
/// rank. What other programs use is not counted.
Headroom headroom(MPI_Comm comm, double bytes,
                  const std::vector<MemoryLimit>& limits = memory_limits());

constexpr const char* kMoreMemory = "Use more memory or more machines";

/// Collective. Unless this rank's `bytes` fit, throws OutOfMemory with a message that begins with
/// "<subject> needs", gives both sizes, and ends with the advice.
void require_memory(MPI_Comm comm, double bytes, const std::string& subject,
                    const std::string& advice = kMoreMemory);
[[noreturn]] void refuse_for_memory(MPI_Comm comm, const Headroom& room, const std::string& subject,
                                    const std::string& advice = kMoreMemory);

/// For an allocation that has failed: says what is allowed. Not collective.
std::string out_of_memory_text();

/// Collective. The ranks of `comm` on this rank's node. It is made once, and freed with `comm`.
MPI_Comm node_of(MPI_Comm comm);

/// Gives the pages of freed memory back to the system, which malloc may otherwise keep.
void return_freed_memory();

}  // namespace pdre
