#pragma once

#include <cstdint>
#include <vector>

#include "linalg/block.hpp"

namespace pdre {

/// A fixed random map S from n rows to a few that keeps the norm of a block to about 10 %: each row
/// is added, with a random sign, to a random one of the few. It does not depend on the layout.
class RowSketch {
 public:
  static constexpr int kRows = 64;

  explicit RowSketch(const Layout& layout);

  /// This rank's share of S x.
  Matrix local(const Block& x) const;

 private:
  std::vector<std::uint8_t> signed_buckets_;
};

}  // namespace pdre
