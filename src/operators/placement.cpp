#include "operators/placement.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <tuple>

#include "core/machine.hpp"
#include "core/mpi.hpp"
#include "core/text.hpp"
#include "direct/subdomain.hpp"
#include "direct/sweep_pc.hpp"
#include "linalg/sparse.hpp"
#include "operators/solver_defaults.hpp"

namespace pdre {
namespace {

// While it is made, a factorization takes this many times the memory that it keeps. Measured with
// UMFPACK on a 2D mesh of 10⁶ nodes.
constexpr double kPeak = 3;
// The part of a node's memory that factorizations may take at their peak. The basis grows only
// after that peak.
constexpr double kShare = 0.7;

int rounded_up(int count, int parts) { return (count + parts - 1) / parts; }

int system_count(const PlacementRequest& request) {
  return static_cast<int>(request.columns.size() + request.busy.size());
}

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
    for (const RankPlacement& other : request.busy) hold(other, 1);
    for (const RankPlacement& other : request.idle) hold(other, 0);
  }

  // Takes the least loaded group that has room, on the emptiest nodes. If memory is short, the
  // nodes count first. Returns its first rank.
  int add() {
    std::vector<int> firsts;
    for (int end = group_size_; end <= cluster_.size(); end += group_size_)
      firsts.push_back(end - group_size_);
    const int taken = std::ranges::min(firsts, {}, [&](int first) { return preference(first); });
    add_to_group(taken, 1);
    return taken;
  }

  Occupancy& add_each(int systems) {
    for (int k = 0; k < systems; ++k) add();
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

  void hold(const RankPlacement& placement, int busy) {
    const int first = placement.first_rank;
    for (int rank = first; rank < first + placement.group_size; ++rank) {
      nodes_[cluster_.ranks[rank].node].held += 1.0 / placement.group_size;
      ranks_[rank].memory.held += 1.0 / placement.group_size;
      ranks_[rank].busy += busy;
      ++ranks_[rank].count;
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

// Without subdomains.
int group_size_for(const Cluster& cluster, const FactorCost& cost, const PlacementRequest& request,
                   bool singles_fit) {
  // On fewer ranks a distributed factorization gains less than its solves lose.
  constexpr int kLeastGroup = 4;
  const int added = static_cast<int>(request.columns.size());
  const int shared_out = cluster.size() / system_count(request);
  if (singles_fit && (shared_out < kLeastGroup || !cost.dense_fronts)) return 1;
  const auto share = [&](int size, bool short_of_memory) {
    return Occupancy(cluster, cost, request, size, short_of_memory).add_each(added).share();
  };
  if (shared_out > 1 && share(shared_out, false) <= kShare) return shared_out;
  // Equal parts for all ranks take the least, unless the nodes have unequal memory for each.
  constexpr double kRounding = 1e-9;
  return share(1, true) < (1 - kRounding) * share(cluster.size(), true) ? 1 : cluster.size();
}

// The times below are for one factorization and the sixty solves of a typical run. They were
// measured on an AMD EPYC, with 2D meshes of 10⁵ to 10⁶ nodes.
constexpr double kSecondsOfByte = 4e-9;
// As parts of that time: the analysis, which the poles of a rank share, and bringing the rows to
// other ranks.
constexpr double kAnalysis = 0.5, kMoving = 0.3;
// For the messages, with each doubling of a group.
constexpr double kSecondsOfLevel = 5e-3;

// Until all systems are solved on groups of this size, if each rank has this share of the work.
double seconds_for(const Cluster& cluster, const FactorCost& cost, const PlacementRequest& request,
                   int size, double share, double interface_seconds = 0) {
  const int turns = rounded_up(system_count(request), cluster.size() / size);
  const double own = share * kSecondsOfByte * cost.bytes;
  return kAnalysis * own + turns * (own * (size < cluster.size() ? 1 + kMoving : 1) +
                                    interface_seconds + kSecondsOfLevel * std::log2(size));
}

// Its solves take several times as long as a sweep, and gain little from more ranks.
double mumps_share(int size) { return size == 1 ? 1 : 7 / std::sqrt(size); }

// Infinite if they cannot be used, or do not fit.
double seconds_by_subdomains(const Cluster& cluster, const FactorCost& cost,
                             const PlacementRequest& request, int size) {
  constexpr double kSecondsOfFlop = 1 / 30e9, kSecondsOfEntry = 60e-9;
  // While a join is made, its rank holds about this many times its part of the factors.
  constexpr double kPeakOfJoin = 2;
  if (cost.shares.empty() || size == 1) return kInfinity;
  std::vector<int> members;
  std::vector<double> shares(size);
  for (int member = 0; member < size; ++member) {
    while (std::ssize(members) < first_rank_of_member(member + 1, size, cluster.size())) {
      shares[member] += cost.shares[members.size()];
      members.push_back(member);
    }
  }
  std::vector<Link> links;
  for (const auto& [low, high, rows] : cost.links) {
    if (members[low] != members[high]) links.push_back({members[low], members[high], rows});
  }
  const auto [flops, entries] = RankTree(size, links).cost;
  const double half = cost.symmetric ? 0.5 : 1, share = std::ranges::max(shares);

  const auto added = static_cast<int>(request.columns.size());
  double room = kInfinity;
  for (const auto& rank : cluster.ranks) room = std::min({room, rank.node_bytes, rank.own_bytes});
  const double taken = Occupancy(cluster, cost, request, size, false).add_each(added).share();
  if (taken * share * size + (added * half + kPeakOfJoin) * sizeof(double) * entries / room >
      kShare)
    return kInfinity;
  return seconds_for(cluster, cost, request, size, share,
                     half * (kSecondsOfFlop * flops + kSecondsOfEntry * entries));
}

// Pivots cannot leave a front, so a saddle point would fail.
bool has_strong_diagonal(Mat matrix, bool symmetric) {
  // A hundredth of the row is ten times what a front asks of a pivot.
  const double least = symmetric ? 0 : 0.01;
  const Block diagonal = diagonal_of(matrix), largest = row_magnitudes(matrix, diagonal.layout);
  bool weak = false;
  for (int i = 0; i < diagonal.local.rows(); ++i)
    weak = weak || !(std::abs(diagonal.local(i, 0)) > least * largest.local(i, 0));
  return !on_any_rank(diagonal.comm(), weak);
}

}  // namespace

int first_rank_of_member(int member, int group_size, int ranks) {
  return static_cast<int>(std::int64_t{ranks} * member / group_size);
}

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
  return {kBytesOfEntry * (symmetric ? 1 : 2) * fill * entry_count(matrix), dimension == 3,
          symmetric};
}

// In 3D most of the work lies in the interfaces, which MUMPS shares out among the ranks.
FactorCost FactorCost::with_subdomains_of(Mat matrix) const {
  const Layout layout = Layout::of_rows(matrix);
  FactorCost cost = *this;
  if (size_of(layout.comm()) == 1 || dense_fronts || !register_sweep_pc() ||
      !has_strong_diagonal(matrix, symmetric))
    return cost;
  cost.shares = gathered(layout.comm(), {layout.local_rows() / static_cast<double>(layout.size())});
  cost.links = Subdomain(matrix).links;
  return cost;
}

std::vector<RankPlacement> place(const Cluster& cluster, const FactorCost& cost,
                                 const PlacementRequest& request) {
  const int ranks = cluster.size(), added = static_cast<int>(request.columns.size());
  const bool singles_fit =
      Occupancy(cluster, cost, request, 1, false).add_each(added).share() <= kShare;
  const bool given = request.group_size > 0;
  const int usual = given ? std::min(request.group_size, ranks)
                          : group_size_for(cluster, cost, request, singles_fit);
  RankPlacement best{.group_size = usual, .short_of_memory = !singles_fit};
  double least = seconds_for(cluster, cost, request, usual, mumps_share(usual));
  for (int groups = 1; groups <= (given ? 1 : std::min(system_count(request), ranks)); ++groups) {
    const int size = given ? usual : ranks / groups;
    const double seconds = seconds_by_subdomains(cluster, cost, request, size);
    if (seconds >= least) continue;
    least = seconds;
    best = {.group_size = size, .by_subdomains = true};
  }

  Occupancy occupancy(cluster, cost, request, best.group_size, best.short_of_memory);
  std::vector<RankPlacement> placements(added, best);
  for (RankPlacement& placement : placements) placement.first_rank = occupancy.add();
  return placements;
}

Load load_on(int rank, const std::vector<RankPlacement>& placements, int replaced) {
  double sum = 0, largest = 0;
  for (const RankPlacement& placement : placements) {
    if (rank < placement.first_rank || rank >= placement.first_rank + placement.group_size)
      continue;
    sum += 1.0 / placement.group_size;
    largest = std::max(largest, 1.0 / placement.group_size);
  }
  const double kept = sum * std::max(1 - replaced / static_cast<double>(placements.size()), 0.0);
  return {kept, kept + (kPeak - 1) * largest};
}

std::string describe(const RankPlacement& placement, int ranks) {
  if (placement.group_size == ranks) return text("on all ", ranks, " ranks");
  return text("each pole on ", placement.group_size, " of ", ranks, " ranks");
}

}  // namespace pdre
