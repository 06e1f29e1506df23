#include "operators/placement.hpp"

#include <algorithm>
#include <array>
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

// The factorizations in memory, to which new ones are added on groups of one size.
class Occupancy {
 public:
  Occupancy(const Cluster& cluster, const FactorCost& cost, const PlacementRequest& request,
            int group_size, bool short_of_memory)
      : cluster_(cluster),
        group_size_(group_size),
        short_of_memory_(short_of_memory),
        nodes_(cluster.size()) {
    for (const auto& [node, node_bytes, own_bytes] : cluster.ranks) {
      nodes_[node].room = node_bytes / cost.bytes;
      ++nodes_[node].ranks;
      ranks_.push_back({.memory = {.room = own_bytes / cost.bytes, .ranks = 1}});
    }
    for (const Placement& other : request.busy) hold(other, 1);
    for (const Placement& other : request.idle) hold(other, 0);
  }

  // Takes the least loaded groups that have room, on the emptiest nodes. If memory is short, the
  // nodes count first. Returns the first ranks of the groups.
  std::vector<int> add(int copies) {
    std::vector<int> open, taken;
    for (int end = group_size_; end <= cluster_.size(); end += group_size_)
      open.push_back(end - group_size_);
    while (std::ssize(taken) < copies) {
      taken.push_back(std::ranges::min(open, {}, [&](int first) { return preference(first); }));
      std::erase(open, taken.back());
      add_to_group(taken.back(), 1);
    }
    return taken;
  }

  Occupancy& add_each(int systems) {
    for (int k = 0; k < systems; ++k) add(1);
    return *this;
  }

  // The largest part of a node's or a rank's memory that is taken at the peak.
  double share() const { return std::ranges::max(shares(0, cluster_.size())); }

 private:
  // In units of FactorCost::bytes.
  struct Memory {
    double room = 0;
    int ranks = 0;
    double held = 0;
    int new_parts = 0;  // Each is one rank's part of a factorization. A rank makes one at a time.
  };
  struct Rank {
    Memory memory;
    int busy = 0, count = 0;  // The factorizations that are about to solve, and all.
  };

  double share_of(const Memory& memory) const {
    const double making =
        short_of_memory_ ? 0 : (kPeak - 1) * std::min(memory.new_parts, memory.ranks);
    return (memory.held + (memory.new_parts + making) / group_size_) / memory.room;
  }

  void hold(const Placement& placement, int busy) {
    for (const int first : placement.first_ranks) {
      for (int rank = first; rank < first + placement.group_size; ++rank) {
        nodes_[cluster_.ranks[rank].node].held += 1.0 / placement.group_size;
        ranks_[rank].memory.held += 1.0 / placement.group_size;
        ranks_[rank].busy += busy;
        ++ranks_[rank].count;
      }
    }
  }

  void add_to_group(int first, int count) {
    for (int rank = first; rank < first + group_size_; ++rank) {
      nodes_[cluster_.ranks[rank].node].new_parts += count;
      ranks_[rank].memory.new_parts += count;
      ranks_[rank].busy += count;
      ranks_[rank].count += count;
    }
  }

  // The largest among the nodes of these ranks, and among the ranks themselves.
  std::array<double, 2> shares(int first, int count) const {
    double of_node = 0, of_rank = 0;
    for (int rank = first; rank < first + count; ++rank) {
      of_node = std::max(of_node, share_of(nodes_[cluster_.ranks[rank].node]));
      of_rank = std::max(of_rank, share_of(ranks_[rank].memory));
    }
    return {of_node, of_rank};
  }

  std::tuple<double, int, int, double> preference(int first) {
    add_to_group(first, 1);
    const auto [of_node, of_rank] = shares(first, group_size_);
    add_to_group(first, -1);
    return {std::max({of_node, of_rank, short_of_memory_ ? 0 : kShare}), ranks_[first].busy,
            ranks_[first].count, of_node};
  }

  const Cluster& cluster_;
  int group_size_;
  bool short_of_memory_;
  std::vector<Memory> nodes_;
  std::vector<Rank> ranks_;
};

int group_size_for(const Cluster& cluster, const FactorCost& cost, const PlacementRequest& request,
                   bool singles_fit) {
  // On fewer ranks a distributed factorization gains less than its solves lose.
  constexpr int kLeastGroup = 4;
  const int added = static_cast<int>(request.columns.size());
  const int shared_out = cluster.size() / (added + static_cast<int>(request.busy.size()));
  if (singles_fit && (shared_out < kLeastGroup || !cost.dense_fronts)) return 1;
  const auto share = [&](int size, bool short_of_memory) {
    return Occupancy(cluster, cost, request, size, short_of_memory).add_each(added).share();
  };
  if (shared_out > 1 && share(shared_out, false) <= kShare) return shared_out;
  // Equal parts for all ranks take the least, unless the nodes have unequal memory for each.
  constexpr double kRounding = 1e-9;
  return share(1, true) < (1 - kRounding) * share(cluster.size(), true) ? 1 : cluster.size();
}

}  // namespace

Cluster Cluster::of(MPI_Comm comm) {
  const MPI_Comm node = node_of(comm);
  const std::vector<double> all = gathered(
      comm, {agreed<double>(node, rank_of(comm)), size_of(node) * headroom(node, 1).times(),
             headroom(MPI_COMM_SELF, 1).times()});
  Cluster cluster;
  for (std::size_t i = 0; i < all.size(); i += 3) {
    cluster.ranks.push_back(
        {static_cast<int>(all[i]), std::max(all[i + 1], 1.0), std::max(all[i + 2], 1.0)});
  }
  return cluster;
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
  const int ranks = cluster.size(), added = static_cast<int>(request.columns.size());
  const int systems = added + static_cast<int>(request.busy.size());
  const bool singles_fit =
      Occupancy(cluster, cost, request, 1, false).add_each(added).share() <= kShare;
  const int size = request.group_size > 0 ? std::min(request.group_size, ranks)
                                          : group_size_for(cluster, cost, request, singles_fit);

  // The systems that do not fill a last turn of all groups share the groups out among them. A copy
  // takes no time to factor, since its group would wait anyway.
  const int groups = ranks / size, last_turn = systems % groups;
  for (int most_copies = last_turn == 0 || !singles_fit ? 1 : groups / last_turn;; --most_copies) {
    Occupancy occupancy(cluster, cost, request, size, !singles_fit);
    std::vector<Placement> placements;
    for (int k = 0; k < added; ++k) {
      const int useful = rounded_up(request.columns[k], kColumnsOfCopy);
      const int copies = k < added - last_turn ? 1 : std::clamp(useful, 1, most_copies);
      placements.push_back({size, occupancy.add(copies), !singles_fit});
    }
    if (most_copies == 1 || occupancy.share() <= kShareWithCopies) return placements;
  }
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
