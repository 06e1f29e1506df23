#pragma once

#include <petscsys.h>

#include <functional>
#include <string>
#include <type_traits>
#include <vector>

#include "pdre/matrix.hpp"

namespace pdre {

int rank_of(MPI_Comm comm);
int size_of(MPI_Comm comm);

// Everything below is collective, and counted in the profile.

void sum_over_ranks(MPI_Comm comm, Matrix& a);
double sum_over_ranks(MPI_Comm comm, double value);
double max_over_ranks(MPI_Comm comm, double value);
bool on_any_rank(MPI_Comm comm, bool condition);

/// The lists of all ranks, one after the other.
std::vector<double> gathered(MPI_Comm comm, const std::vector<double>& own);

/// Rank 0's value replaces that of the others, whatever size theirs had.
void broadcast_bytes(MPI_Comm comm, void* data, std::size_t bytes, int root = 0);
void broadcast(MPI_Comm comm, Matrix& a);
void broadcast(MPI_Comm comm, std::string& s, int root = 0);
template <class Plain>
void broadcast(MPI_Comm comm, Plain& value) {
  static_assert(std::is_trivially_copyable_v<Plain>);
  broadcast_bytes(comm, &value, sizeof value);
}
template <class Plain>
void broadcast(MPI_Comm comm, std::vector<Plain>& values) {
  static_assert(std::is_trivially_copyable_v<Plain>);
  std::size_t count = values.size();
  broadcast(comm, count);
  values.resize(count);
  broadcast_bytes(comm, values.data(), count * sizeof(Plain));
}

/// Rank 0's value.
template <class Value>
Value agreed(MPI_Comm comm, Value value) {
  broadcast(comm, value);
  return value;
}

/// Runs `work`, which must not communicate, on every rank. If it throws on any, all ranks throw the
/// lowest such rank's error: an InputError or OutputError as such, anything else as a SolveError.
void agree_on_errors(MPI_Comm comm, const std::function<void()>& work);

/// The same with `work` run by rank 0 alone.
void on_root(MPI_Comm comm, const std::function<void()>& work);

/// Rank 0 computes a value, and all ranks get it or its error.
template <class Compute>
auto from_root(MPI_Comm comm, const Compute& compute) {
  decltype(compute()) value{};
  on_root(comm, [&] { value = compute(); });
  broadcast(comm, value);
  return value;
}

}  // namespace pdre
