#pragma once

#include <vector>

#include "linalg/block.hpp"
#include "linalg/compressed_rows.hpp"
#include "operators/placement.hpp"

namespace pdre {

/// Moves matrices and blocks between all ranks and the group of a RankPlacement. All functions are
/// collective on all ranks.
class RankGroups {
 public:
  RankGroups(Layout whole, RankPlacement placement);

  /// The rows of an AIJ matrix that this rank has in the group.
  CompressedRows hand_out(Mat matrix) const;
  /// Collective on the group alone. Its copy of that matrix, or null on the other ranks.
  Handle<Mat> assemble(const CompressedRows& rows) const;
  /// The group's copy of a block. The other ranks get no columns.
  Block hand_out(const Block& x) const;
  /// The reverse, for a block of `cols` columns.
  Block collect(const Block& part, int cols) const;

 private:
  int first_source(int member) const;
  void exchange(const Block& whole, const Block& part, bool outwards) const;

  Layout whole_;
  RankPlacement placement_;
  std::vector<PetscInt> row_starts_;  ///< Of `whole_`, with n at the end.
  int member_ = -1;                   ///< This rank's number in the group, if it has one.
  int taker_ = 0;                     ///< The rank that takes over this one's rows.
  Layout own_;                        ///< Of the group.
};

}  // namespace pdre
