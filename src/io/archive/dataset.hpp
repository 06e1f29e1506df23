#pragma once

#include <vector>

#include "io/hdf5_id.hpp"

namespace pdre {

/// The extents of an array that is stored row by row. A scalar has none.
using Extents = std::vector<std::size_t>;

/// As a double, which cannot overflow whatever a file claims.
inline double entry_count(const Extents& shape) {
  double count = 1;
  for (const std::size_t extent : shape) count *= static_cast<double>(extent);
  return count;
}

inline Hdf5Id dataspace_of(const Extents& shape) {
  const std::vector<hsize_t> extents(shape.begin(), shape.end());
  return Hdf5Id(H5Screate_simple(static_cast<int>(extents.size()), extents.data(), nullptr));
}

/// `count` values of the first index from `first` on, as the two dataspaces of a transfer.
struct RowRange {
  RowRange(Extents shape, std::size_t first, std::size_t count) : in_file(dataspace_of(shape)) {
    if (!shape.empty()) {
      shape.front() = count;
      std::vector<hsize_t> start(shape.size()), extents(shape.begin(), shape.end());
      start.front() = first;
      H5Sselect_hyperslab(in_file, H5S_SELECT_SET, start.data(), nullptr, extents.data(), nullptr);
    }
    in_memory = dataspace_of(shape);
    empty = entry_count(shape) == 0;
  }

  Hdf5Id in_file;
  Hdf5Id in_memory;
  bool empty;
};

/// The type that h5py and MATLAB read as text.
inline Hdf5Id text_type() {
  Hdf5Id type(H5Tcopy(H5T_C_S1));
  H5Tset_size(type, H5T_VARIABLE);
  H5Tset_cset(type, H5T_CSET_UTF8);
  return type;
}

}  // namespace pdre
