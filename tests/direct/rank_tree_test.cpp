#include "direct/rank_tree.hpp"

#include <gtest/gtest.h>

#include <array>

namespace pdre::test {
namespace {

std::vector<std::array<int, 3>> listed(const RankTree& tree) {
  std::vector<std::array<int, 3>> joins;
  for (const auto& [host, guest, level] : tree.joins) joins.push_back({host, guest, level});
  return joins;
}

TEST(RankTree, JoinsFourBoxesInPairs) {
  const RankTree tree(4, {{0, 1, 10}, {2, 3, 10}, {0, 2, 10}, {1, 3, 10}});
  EXPECT_EQ(listed(tree), (std::vector<std::array<int, 3>>{{0, 1, 1}, {2, 3, 1}, {0, 2, 2}}));
  // A box's boundary, the cut within a pair beside the middle one, and that one.
  EXPECT_EQ(tree.cost.entries, 20 * 20 + (30 * 30 - 20 * 20) + 20 * 20);
}

TEST(RankTree, LeavesTheNarrowestCutForLast) {
  const RankTree tree(4, {{0, 1, 100}, {1, 2, 90}, {2, 3, 5}});
  EXPECT_EQ(listed(tree), (std::vector<std::array<int, 3>>{{0, 1, 1}, {0, 2, 2}, {0, 3, 3}}));
}

TEST(RankTree, IsBalancedWithoutLinks) { EXPECT_EQ(RankTree(64, {}).joins.back().level, 6); }

}  // namespace
}  // namespace pdre::test
