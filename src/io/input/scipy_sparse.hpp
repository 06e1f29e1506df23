#pragma once

// The arrays into which scipy.sparse.save_npz takes a CSR, CSC, COO, DIA or BSR matrix apart.

#include "io/input/binary_array.hpp"

namespace pdre::input {

/// Finds the .npy data of an array such as "indptr", or refuses.
using FindArray = std::function<ByteRange(const std::string& name)>;

SourcePtr scipy_sparse_matrix(const FindArray& find);

}  // namespace pdre::input
