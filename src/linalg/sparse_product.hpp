#pragma once

#include <optional>

#include "linalg/block.hpp"

namespace pdre {

/// Collective. a x for an AIJ matrix with these rows, which is read once for up to eight columns.
/// Nothing for any other type.
std::optional<Block> aij_product(Mat a, const Block& x, const Layout& rows);

}  // namespace pdre
