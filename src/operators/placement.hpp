#pragma once

// Which ranks hold a factorization: one for each, side by side, or several that share it. The
// quickest layout that fits in memory is taken.

#include <string>
#include <vector>

#include "dense/algebra.hpp"
#include "direct/rank_tree.hpp"
#include "linalg/layout.hpp"

namespace pdre {

/// The consecutive ranks of one solver.
struct RankPlacement {
  int group_size = 1;
  int first_rank = 0;
  /// There is no room for a copy of the factors, or to keep Krylov vectors between solves.
  bool short_of_memory = false;
  /// Several ranks factor by `sweep`, each its own rows, and not by MUMPS.
  bool by_subdomains = false;

  bool operator==(const RankPlacement&) const = default;
};

/// A group's member takes over the rows of the ranks from this one up to the next member's, so that
/// a good partition stays one.
int first_rank_of_member(int member, int group_size, int ranks);

/// The ranks of a communicator, on nodes of any size and in any order.
struct Cluster {
  struct Rank {
    int node = 0;                  ///< Named by its lowest rank.
    double node_bytes = 0;         ///< The memory that the ranks of that node have left,
    double own_bytes = kInfinity;  ///< and the most of it that this one may take.
  };
  std::vector<Rank> ranks;

  int size() const { return static_cast<int>(ranks.size()); }

  /// Collective.
  static Cluster of(MPI_Comm comm);
};

/// What the factors of a matrix will cost.
struct FactorCost {
  double bytes = 0;
  /// Factoring outweighs solving, as in 3D, and gains from more ranks.
  bool dense_fronts = false;
  bool symmetric = false;
  /// Each rank's part of the rows, or nothing if subdomains cannot be factored by themselves.
  std::vector<double> shares = {};
  std::vector<Link> links = {};

  /// Collective. An estimate for an AIJ matrix, from its size and how its graph grows.
  static FactorCost of(Mat matrix, bool symmetric);
  /// Collective. Adds the shares and links, if the matrix suits subdomains.
  FactorCost with_subdomains_of(Mat matrix) const;
};

/// Factorizations that are to be made at the same time.
struct PlacementRequest {
  std::vector<int> columns;              ///< For each, the width of its first right-hand side.
  int group_size = 0;                    ///< 0 leaves the choice open.
  std::vector<RankPlacement> busy = {};  ///< Those in memory that solve along with them,
  std::vector<RankPlacement> idle = {};  ///< and the others in memory.
  int replaced = 0;                      ///< Further ones in memory, which give way to them.
};

std::vector<RankPlacement> place(const Cluster& cluster, const FactorCost& cost,
                                 const PlacementRequest& request);

/// The memory that new factorizations take on one rank, in units of FactorCost::bytes.
struct Load {
  double kept = 0;  ///< Beyond that of those which they replace.
  double peak = 0;  ///< While they are made, unless they are short of memory.
};
Load load_on(int rank, const std::vector<RankPlacement>& placements, int replaced);

/// For the summary, such as "each pole on 1 of 4 ranks".
std::string describe(const RankPlacement& placement, int ranks);

}  // namespace pdre
