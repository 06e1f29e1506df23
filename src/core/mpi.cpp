#include "core/mpi.hpp"

#include <algorithm>
#include <array>
#include <new>
#include <numeric>

#include "core/machine.hpp"
#include "core/profile.hpp"
#include "pdre/error.hpp"

namespace pdre {
namespace {

// MPI counts are ints.
constexpr std::size_t kLargestMessage = std::size_t{1} << 30;

void require_mpi(int code) {
  if (code != MPI_SUCCESS) throw std::runtime_error("an MPI call failed");
}

void reduce(MPI_Comm comm, double* values, std::size_t count, MPI_Op operation) {
  count_reduction(count * sizeof(double));
  for (std::size_t done = 0; done < count; done += kLargestMessage) {
    const int part = static_cast<int>(std::min(count - done, kLargestMessage));
    require_mpi(MPI_Allreduce(MPI_IN_PLACE, values + done, part, MPI_DOUBLE, operation, comm));
  }
}

// The kind of error in the first character, then its message. Empty if there was none.
std::string outcome_of(const std::function<void()>& work) {
  try {
    work();
    return {};
  } catch (const InputError& error) {
    return std::string("I") + error.what();
  } catch (const OutputError& error) {
    return std::string("O") + error.what();
  } catch (const std::bad_alloc&) {
    return "S" + out_of_memory_text();
  } catch (const std::exception& error) {
    return std::string("S") + error.what();
  }
}

void throw_outcome(const std::string& outcome) {
  if (outcome.empty()) return;
  if (outcome.front() == 'I') throw InputError(outcome.substr(1));
  if (outcome.front() == 'O') throw OutputError(outcome.substr(1));
  throw SolveError(outcome.substr(1));
}

}  // namespace

int rank_of(MPI_Comm comm) {
  int rank = 0;
  require_mpi(MPI_Comm_rank(comm, &rank));
  return rank;
}

int size_of(MPI_Comm comm) {
  int size = 0;
  require_mpi(MPI_Comm_size(comm, &size));
  return size;
}

void sum_over_ranks(MPI_Comm comm, Matrix& a) { reduce(comm, a.data(), a.size(), MPI_SUM); }

double sum_over_ranks(MPI_Comm comm, double value) {
  reduce(comm, &value, 1, MPI_SUM);
  return value;
}

double max_over_ranks(MPI_Comm comm, double value) {
  reduce(comm, &value, 1, MPI_MAX);
  return value;
}

bool on_any_rank(MPI_Comm comm, bool condition) {
  return max_over_ranks(comm, condition ? 1 : 0) > 0;
}

std::vector<double> gathered(MPI_Comm comm, const std::vector<double>& own) {
  const int count = static_cast<int>(own.size());
  std::vector<int> counts(size_of(comm)), starts(counts.size());
  require_mpi(MPI_Allgather(&count, 1, MPI_INT, counts.data(), 1, MPI_INT, comm));
  std::exclusive_scan(counts.begin(), counts.end(), starts.begin(), 0);
  std::vector<double> all(starts.back() + counts.back());
  count_reduction(all.size() * sizeof(double));
  require_mpi(MPI_Allgatherv(own.data(), count, MPI_DOUBLE, all.data(), counts.data(),
                             starts.data(), MPI_DOUBLE, comm));
  return all;
}

void broadcast_bytes(MPI_Comm comm, void* data, std::size_t bytes, int root) {
  for (std::size_t done = 0; done < bytes; done += kLargestMessage) {
    const int part = static_cast<int>(std::min(bytes - done, kLargestMessage));
    count_broadcast(part);
    require_mpi(MPI_Bcast(static_cast<char*>(data) + done, part, MPI_BYTE, root, comm));
  }
}

void broadcast(MPI_Comm comm, Matrix& a) {
  std::array<int, 2> shape{a.rows(), a.cols()};
  broadcast(comm, shape);
  if (shape[0] != a.rows() || shape[1] != a.cols()) a = Matrix(shape[0], shape[1]);
  broadcast_bytes(comm, a.data(), a.size() * sizeof(double));
}

void broadcast(MPI_Comm comm, std::string& s, int root) {
  std::size_t length = s.size();
  broadcast_bytes(comm, &length, sizeof length, root);
  s.resize(length);
  broadcast_bytes(comm, s.data(), length, root);
}

void agree_on_errors(MPI_Comm comm, const std::function<void()>& work) {
  std::string outcome = outcome_of(work);
  const int size = size_of(comm);
  const double precedence = max_over_ranks(comm, outcome.empty() ? 0 : size - rank_of(comm));
  if (precedence == 0) return;
  broadcast(comm, outcome, size - static_cast<int>(precedence));
  throw_outcome(outcome);
}

void on_root(MPI_Comm comm, const std::function<void()>& work) {
  std::string outcome = rank_of(comm) == 0 ? outcome_of(work) : std::string();
  broadcast(comm, outcome);
  throw_outcome(outcome);
}

}  // namespace pdre
