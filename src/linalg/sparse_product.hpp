#pragma once

#include <optional>

#include "linalg/block.hpp"

namespace pdre {

/// Collective. a x for a square AIJ matrix, which is read once for up to eight columns. Nothing for
/// any other type.
std::optional<Block> aij_product(Mat a, const Block& x);

}  // namespace pdre
