#pragma once

#include "dense/algebra.hpp"

namespace pdre {

/// a += z zᵀ, and it stays exactly symmetric.
void add_outer(Matrix& a, View z);

}  // namespace pdre
