#pragma once

#include <cstdint>
#include <vector>

#include "linalg/block.hpp"

namespace pdre {

/// A fixed random map S from n rows to a few that keeps the norm of a block to about 10 %: each
/// stretch of that many rows is rotated at random and added with random signs. So neighbouring rows
/// never cancel, and a short block keeps its norm exactly. It does not depend on the layout.
class RowSketch {
 public:
  static constexpr int kRows = 64;

  explicit RowSketch(const Layout& layout);

  /// This rank's share of S x.
  Matrix local(const Block& x) const;

 private:
  std::vector<std::int8_t> signs_;
};

}  // namespace pdre
