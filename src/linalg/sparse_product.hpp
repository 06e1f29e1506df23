#pragma once

#include <optional>

#include "linalg/block.hpp"

namespace pdre {

/// Whether it has one of these types, and not one that derives from them.
bool has_type(Mat a, std::initializer_list<MatType> types);

/// This rank's rows of a matrix, as far as they meet some rows of a block.
struct AijRows {
  PetscInt count = 0;
  const PetscInt *starts = nullptr, *columns = nullptr;
  const double* values = nullptr;
};

/// Whether most entries of these `count` rows need other cache lines of x than the row before them
/// did, as on a mesh whose nodes are in no order.
bool is_scattered(const AijRows& a, int count);

/// Collective. This rank's rows of a x are the sum of the products that `visit` is given. False,
/// without a call, unless the matrix is AIJ.
bool for_each_aij_part(Mat a, const Block& x,
                       const std::function<void(const AijRows&, View)>& visit);

/// Collective. a x for an AIJ matrix with these rows, which is read once for up to eight columns.
/// Nothing for any other type.
std::optional<Block> aij_product(Mat a, const Block& x, const Layout& rows);

}  // namespace pdre
