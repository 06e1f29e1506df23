#include "core/jobs.hpp"

#include <algorithm>
#include <array>
#include <utility>

#include "core/machine.hpp"
#include "core/mpi.hpp"

namespace pdre {
namespace {

template <class Plain>
void broadcast(MPI_Comm comm, std::vector<Plain>& values, int from) {
  std::size_t count = values.size();
  broadcast_bytes(comm, &count, sizeof count, from);
  values.resize(count);
  broadcast_bytes(comm, values.data(), count * sizeof(Plain), from);
}

// In one message, since a result may be hundreds of small matrices.
void bring_to_root(MPI_Comm comm, std::optional<Matrices>& result, int from) {
  std::vector<std::array<int, 2>> shapes;
  std::vector<double> entries;
  for (const Matrix& a : std::exchange(result, std::nullopt).value_or(Matrices())) {
    shapes.push_back({a.rows(), a.cols()});
    entries.insert(entries.end(), a.data(), a.data() + a.size());
  }
  broadcast(comm, shapes, from);
  broadcast(comm, entries, from);
  if (rank_of(comm) > 0) return;
  result.emplace();
  const double* next = entries.data();
  for (const auto [rows, cols] : shapes) {
    Matrix& a = result->emplace_back(rows, cols);
    std::copy_n(next, a.size(), a.data());
    next += a.size();
  }
}

}  // namespace

std::vector<int> ranks_for(const std::vector<Job>& jobs, int ranks) {
  std::vector<double> loads(ranks);
  loads[0] = jobs.back().cost;
  std::vector<int> owners(jobs.size());
  for (std::size_t i = 0; i + 1 < jobs.size(); ++i) {
    const auto least = std::ranges::min_element(loads);
    const bool done = !jobs[i].optional || (*least == 0 && least != loads.begin());
    owners[i] = done ? static_cast<int>(least - loads.begin()) : -1;
    if (done) *least += jobs[i].cost;
  }
  return owners;
}

std::vector<std::optional<Matrices>> share_out(MPI_Comm comm, const std::vector<Job>& jobs,
                                               double bytes) {
  const int rank = rank_of(comm);
  std::vector<int> owners = ranks_for(jobs, size_of(comm));
  if (std::ranges::max(owners) > 0 &&
      headroom(comm, std::ranges::count(owners, rank) > 0 ? bytes : 0).times() < 1)
    owners = ranks_for(jobs, 1);
  std::vector<std::optional<Matrices>> results(jobs.size());
  agree_on_errors(comm, [&] {
    for (std::size_t i = 0; i < jobs.size(); ++i) {
      if (owners[i] == rank) results[i] = jobs[i].work();
    }
  });
  for (std::size_t i = 0; i < jobs.size(); ++i) {
    if (owners[i] > 0) bring_to_root(comm, results[i], owners[i]);
  }
  return results;
}

}  // namespace pdre
