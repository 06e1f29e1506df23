#pragma once

// The order in which the subdomains of the ranks are joined. It is a nested dissection of their
// graph, in which every part is a range of ranks.

#include <vector>

namespace pdre {

/// The subdomain of rank `high` takes in so many rows of rank `low`.
struct Link {
  int low = 0, high = 0;
  double rows = 0;
};

/// Rank `host` joins its subdomain with that of `guest`, which has then done its part.
struct Join {
  int host = 0, guest = 0;
  int level = 0;  ///< From 1 on, and above those of the joins that come before it.
};

/// What the dense matrices of the interfaces cost on the longest path through the tree.
struct InterfaceCost {
  double flops = 0;    ///< Of LU.
  double entries = 0;  ///< Of L and U.
};

struct RankTree {
  std::vector<Join> joins;  ///< By level.
  InterfaceCost cost;

  RankTree(int ranks, const std::vector<Link>& links);
};

}  // namespace pdre
