#pragma once

// NumPy's .npy format, versions 1 to 3: a signature, a Python dict as text with the keys 'descr',
// 'fortran_order' and 'shape', and the raw numbers. Nothing in it is ever evaluated or unpickled.

#include "io/input/binary_array.hpp"

namespace pdre::input {

struct NpyArray {
  std::vector<Index> dimensions;
  bool fortran_order = false;
  BinaryArray numbers;
};

/// Refuses unless the range is exactly one array of real numbers, integers or booleans.
NpyArray read_npy_array(const ByteRange& range);

/// The same for one short string of ASCII characters.
std::string read_npy_word(const ByteRange& range);

/// For an array of up to two dimensions.
SourcePtr dense_npy_matrix(const NpyArray& array);

}  // namespace pdre::input
