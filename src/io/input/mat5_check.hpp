#pragma once

// matio trusts the sizes in a file, and returns what it has when the data ends early or fails its
// checksum. So a variable's framing is checked here, in constant memory, before matio reads it.

#include <optional>

#include "io/input/streams.hpp"

namespace pdre::input {

struct Mat5Variable {
  std::string name;  ///< Empty for MATLAB's own data on objects.
  Index position = 0;
  bool object = false;             ///< Of a MATLAB class, whose data has no documented format.
  bool nests_mislabelled = false;  ///< Matio must not even pass over it. See `check_mat5`.
  std::optional<Shape> dense;      ///< Of a full matrix of real numbers.
};

/// All variables in their order. Refuses a truncated file, and damage in the parts that matio
/// passes on its way to a variable.
std::vector<Mat5Variable> list_mat5(const BinaryFile& file);

/// Refuses unless the variable holds all that it announces and passes its checksum.
/// Returns where in its inflated bytes a sparse logical matrix has the class of a dense one, as
/// Octave writes it.
std::vector<Index> check_mat5(const BinaryFile& file, const Mat5Variable& variable);

/// Writes a MAT file with this variable alone, and the class "sparse" at those places.
void write_mended_mat5(const BinaryFile& file, const Mat5Variable& variable,
                       const std::vector<Index>& mislabelled, std::ostream& target);

}  // namespace pdre::input
