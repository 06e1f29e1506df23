#pragma once

#include <cstdint>

#include "pdre/matrix.hpp"

namespace pdre {

/// Uniform in [0, 1), from a counter-based generator: any rank can produce any entry.
double random_entry(std::uint64_t seed, std::uint64_t row, std::uint64_t col);

/// Uniform in [−1, 1). A larger matrix with the same seed contains the smaller.
Matrix pseudo_random(int rows, int cols, std::uint64_t seed);

}  // namespace pdre
