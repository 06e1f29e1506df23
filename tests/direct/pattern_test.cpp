#include "direct/pattern.hpp"

#include <gtest/gtest.h>

#include <algorithm>
#include <bit>

namespace pdre::test {
namespace {

TEST(Dissection, HalvesEachPieceOfAGraphAgainAndAgain) {
  // Two chains of 255 nodes. Stage s then holds the odd multiples of 2^(s + 1), counting from 1.
  constexpr int kChain = 255;
  SparsePattern chains{{0}, {}};
  for (int i = 0; i < 2 * kChain; ++i) {
    if (i % kChain > 0) chains.columns.push_back(i - 1);
    chains.columns.push_back(i);
    if (i % kChain < kChain - 1) chains.columns.push_back(i + 1);
    chains.starts.push_back(std::ssize(chains.columns));
  }
  const std::vector<std::int64_t> stages = dissection_stages(chains);
  for (unsigned i = 0; i < 2 * kChain; ++i) {
    EXPECT_EQ(stages[i], std::max(std::countr_zero(i % kChain + 1) - 1, 0)) << i;
  }
}

}  // namespace
}  // namespace pdre::test
