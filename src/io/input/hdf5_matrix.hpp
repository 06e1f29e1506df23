#pragma once

#include "io/input/hdf5_access.hpp"

namespace pdre::input {

/// A dataset as h5py shows it, or transposed if MATLAB wrote it.
SourcePtr dense_hdf5_matrix(Dataset dataset);

/// Whether the group is a sparse matrix in the manner of MATLAB or of SciPy.
bool is_sparse_group(hid_t group);
SourcePtr sparse_hdf5_matrix(hid_t group);

}  // namespace pdre::input
