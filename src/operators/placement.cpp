#include "operators/placement.hpp"

#include <algorithm>
#include <cmath>
#include <tuple>

#include "core/machine.hpp"
#include "core/mpi.hpp"
#include "core/text.hpp"
#include "operators/solver_defaults.hpp"

namespace pdre {
namespace {

// While it is made, a factorization takes this many times the memory that it keeps. Measured with
// UMFPACK on a 2D mesh of 10⁶ nodes.
constexpr double kPeak = 3;
// The parts of a node's memory that factorizations may take at their peak, with and without
// copies. The basis grows only after that peak.
constexpr double kShare = 0.7, kShareWithCopies = 0.25;
// A sweep takes as long for this many columns as for one, so narrower parts gain nothing.
constexpr int kColumnsOfCopy = 4;

int rounded_up(int count, int parts) { return (count + parts - 1) / parts; }

// The peak if each factorization has a single rank, as a part of a node's or a rank's memory.
double share_of_node(const Cluster& cluster, const FactorCost& cost, int held, int added) {
  const auto peak = [&](int places) {
    const int at_once = rounded_up(std::min(added, cluster.ranks), places);
    return cost.bytes * (rounded_up(held + added, places) + (kPeak - 1) * at_once);
  };
  return std::max(peak(rounded_up(cluster.ranks, cluster.ranks_per_node)) / cluster.node_bytes,
                  peak(cluster.ranks) / cluster.rank_bytes);
}

int group_size_for(const Cluster& cluster, const FactorCost& cost, int systems, bool singles_fit) {
  // On fewer ranks a distributed factorization gains less than its solves lose.
  constexpr int kLeastGroup = 4;
  const int shared_out = cluster.ranks / systems;
  if (singles_fit && (shared_out < kLeastGroup || !cost.dense_fronts)) return 1;
  const double group_bytes = shared_out * cluster.node_bytes / cluster.ranks_per_node;
  return shared_out > 1 && kPeak * cost.bytes <= kShare * group_bytes ? shared_out : cluster.ranks;
}

}  // namespace

Cluster Cluster::of(MPI_Comm comm) {
  const int neighbours = pdre::ranks_per_node(comm);
  return {size_of(comm), neighbours, std::max(neighbours * headroom(comm, 1).times(), 1.0),
          std::max(headroom(comm, rank_of(comm) == 0 ? 1 : 0).times(), 1.0)};
}

// The entries of a triangular factor are fitted to AMD's for grids of 10⁵ to 10⁶ nodes.
FactorCost FactorCost::of(Mat matrix, bool symmetric) {
  constexpr double kBytesOfEntry = 9;
  const Layout layout = Layout::of_rows(matrix);
  const auto n = static_cast<double>(layout.size());
  const int dimension = graph_dimension(matrix, layout);
  const double fill = dimension == 1   ? 1
                      : dimension == 2 ? 0.45 * std::log2(n)
                                       : 1.5 * std::cbrt(n);
  return {kBytesOfEntry * (symmetric ? 1 : 2) * fill * entry_count(matrix), dimension == 3};
}

std::vector<Placement> place(const Cluster& cluster, const FactorCost& cost,
                             const PlacementRequest& request) {
  // For each rank, how many factorizations it holds, and how many of them are about to solve.
  std::vector<int> held(cluster.ranks), busy(cluster.ranks);
  int copies_held = 0;
  const auto occupy = [&](int first, int size, int solving) {
    ++copies_held;
    for (int rank = first; rank < first + size; ++rank) {
      ++held[rank];
      busy[rank] += solving;
    }
  };
  for (const Placement& other : request.busy) {
    for (const int first : other.first_ranks) occupy(first, other.group_size, 1);
  }
  for (const Placement& other : request.idle) {
    for (const int first : other.first_ranks) occupy(first, other.group_size, 0);
  }

  const int added = static_cast<int>(request.columns.size());
  const int systems = added + static_cast<int>(request.busy.size());
  const bool singles_fit = share_of_node(cluster, cost, copies_held, added) <= kShare;
  const int size = request.group_size > 0 ? std::min(request.group_size, cluster.ranks)
                                          : group_size_for(cluster, cost, systems, singles_fit);

  // The systems that do not fill a last turn of all groups share the groups out among them. A copy
  // takes no time to factor, since its group would wait anyway.
  const int groups = cluster.ranks / size, last_turn = systems % groups;
  const int copied = std::min(added, last_turn);
  int most_copies = last_turn == 0 ? 1 : groups / last_turn;
  while (most_copies > 1 && share_of_node(cluster, cost, copies_held,
                                          added + copied * (most_copies - 1)) > kShareWithCopies) {
    --most_copies;
  }

  std::vector<Placement> placements;
  std::vector<int> first_ranks(groups);
  for (int group = 0; group < groups; ++group) first_ranks[group] = group * size;
  for (int k = 0; k < added; ++k) {
    const int useful = rounded_up(request.columns[k], kColumnsOfCopy);
    const int copies = k < added - copied ? 1 : std::clamp(useful, 1, most_copies);
    // The least loaded groups, on as many nodes as possible.
    std::ranges::sort(first_ranks, {}, [&](int rank) {
      return std::tuple(busy[rank], held[rank], rank % cluster.ranks_per_node, rank);
    });
    placements.push_back({size, {first_ranks.begin(), first_ranks.begin() + copies}, !singles_fit});
    for (const int first : placements.back().first_ranks) occupy(first, size, 1);
  }
  return placements;
}

Load load_on(int rank, const std::vector<Placement>& placements, int replaced) {
  double sum = 0, largest = 0;
  for (const Placement& placement : placements) {
    for (const int first : placement.first_ranks) {
      if (rank < first || rank >= first + placement.group_size) continue;
      sum += 1.0 / placement.group_size;
      largest = std::max(largest, 1.0 / placement.group_size);
    }
  }
  const double kept = sum * std::max(1 - replaced / static_cast<double>(placements.size()), 0.0);
  return {kept, kept + (kPeak - 1) * largest};
}

std::string describe(const Placement& placement, int ranks) {
  if (placement.group_size == ranks) return text("on all ", ranks, " ranks");
  const std::size_t copies = placement.first_ranks.size();
  return text("each pole on ", placement.group_size, " of ", ranks, " ranks",
              copies == 1 ? "" : text(", columns split over up to ", copies, " copies"));
}

}  // namespace pdre
