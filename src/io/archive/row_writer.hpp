#pragma once

// Each rank writes its rows of tall matrices into a file that rank 0 has laid out.
//
// - A rank other than 0 writes whole pages only. NFS clients send back whole pages, so two that
//   shared one would undo each other's bytes.
// - It flushes and closes the file, and rank 0 then looks for a byte of what it wrote.
// - Rank 0 writes all that is left: the ends of the rows that fill no page, and the rows of a rank
//   that could not open the file, met a fault, or whose bytes rank 0 does not see.
//
// So the ranks need no common file system, and only a fault of rank 0 makes the writing fail.
// MPI-IO offers neither, and its collective calls can hang when one rank fails.

#include <string>
#include <vector>

#include "io/archive/raw_file.hpp"
#include "linalg/block.hpp"

namespace pdre {

struct PlacedMatrix {
  std::uint64_t offset;      ///< Of the first row in the file.
  std::vector<View> panels;  ///< This rank's rows, side by side.
};

struct RowTarget {
  std::string name;  ///< Under which this rank looks for the file.
  /// On rank 0 only. It has zeros in the place of the matrices, and keeps any failure.
  RawFile* file;
  bool with_checksums;  ///< Whether `file` is told those of the rows, so as not to read them back.
};

/// Collective. Afterwards `target.file->sync()` puts all rows on the disk.
void write_rows(const Layout& layout, const std::vector<PlacedMatrix>& matrices,
                const RowTarget& target);

}  // namespace pdre
