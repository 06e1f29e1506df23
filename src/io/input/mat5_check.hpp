#pragma once

// What matio leaves unchecked in a MAT v5 file. It takes a cut for the end of the file, need not
// reach a checksum, and believes an array's dimensions whatever is stored. It also reads the row
// indices of Octave's sparse logical matrices as the entries of a full one.

#include <optional>

#include "io/input/streams.hpp"

namespace pdre::input {

struct Mat5Variable {
  std::string name;  ///< Empty for MATLAB's own data on objects.
  Index position = 0;
  bool object = false;         ///< Of a MATLAB class, whose data has no documented format.
  std::optional<Shape> dense;  ///< Of a full matrix of real numbers.
};

/// From the first bytes of each variable. Refuses a truncated file.
std::vector<Mat5Variable> list_mat5(const BinaryFile& file);

/// An uncompressed MAT file with this variable alone, which matio can be trusted with.
std::string checked_mat5_variable(const BinaryFile& file, Index position);

}  // namespace pdre::input
