#include "direct/rank_tree.hpp"

#include <algorithm>
#include <numeric>

namespace pdre {
namespace {

struct Subtree {
  int level = 0;
  InterfaceCost cost;
};

// Splits the ranks from `first` to `end` where the fewest rows part the most pairs of them.
Subtree split(int first, int end, const std::vector<Link>& around, std::vector<Join>& joins) {
  std::vector<Link> links;
  std::vector<double> cuts(end - first + 1);  // Of a split before each rank.
  double border = 0;
  for (const Link& link : around) {
    const bool has_low = first <= link.low && link.low < end;
    const bool has_high = first <= link.high && link.high < end;
    if (has_low || has_high) links.push_back(link);
    if (has_low != has_high) border += link.rows;
    if (!has_low || !has_high) continue;
    cuts[link.low + 1 - first] += link.rows;
    cuts[link.high + 1 - first] -= link.rows;
  }
  // A rank forms its Schur complement.
  if (end - first == 1) return {0, {2 * border * border * border, border * border}};
  std::partial_sum(cuts.begin(), cuts.end(), cuts.begin());
  const auto merit = [&](int k) { return 1.0 * (k - first) * (end - k) / (cuts[k - first] + 1); };
  int middle = first + 1;
  for (int k = middle; k < end; ++k) middle = merit(k) > merit(middle) ? k : middle;

  const Subtree low = split(first, middle, links, joins), high = split(middle, end, links, joins);
  joins.push_back({first, middle, std::max(low.level, high.level) + 1});
  const double cut = cuts[middle - first];
  return {joins.back().level,
          {std::max(low.cost.flops, high.cost.flops) +
               2 * cut * (cut * cut / 3 + cut * border + border * border),
           std::max(low.cost.entries, high.cost.entries) + cut * (cut + 2 * border)}};
}

}  // namespace

RankTree::RankTree(int ranks, const std::vector<Link>& links)
    : cost(split(0, ranks, links, joins).cost) {
  std::ranges::stable_sort(joins, {}, &Join::level);
}

}  // namespace pdre
