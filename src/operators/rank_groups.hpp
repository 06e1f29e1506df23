#pragma once

#include <vector>

#include "linalg/block.hpp"
#include "operators/placement.hpp"

namespace pdre {

/// Moves matrices and blocks between all ranks and the groups of a Placement. Each group gets the
/// whole matrix, and its share of a block's columns. All functions are collective on all ranks.
class RankGroups {
 public:
  RankGroups(Layout whole, Placement placement);

  /// This group's copy of an AIJ matrix. Null on a rank that is in no group.
  Handle<Mat> hand_out(Mat matrix) const;
  /// This group's columns. There are none on a rank that is in no group.
  Block hand_out(const Block& x) const;
  /// The reverse, for a block of `cols` columns.
  Block collect(const Block& part, int cols) const;

 private:
  int first_column(int group, int cols) const;
  PetscInt first_row(int member) const;
  void exchange(const Block& whole, const Block& part, bool outwards) const;

  Layout whole_;
  Placement placement_;
  std::vector<PetscInt> row_starts_;  ///< Of `whole_`, with n at the end.
  int group_ = -1;
  Layout own_;  ///< Of this rank's group.
};

}  // namespace pdre
