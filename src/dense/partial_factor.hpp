#pragma once

// The elimination of the `count` leading unknowns of a square matrix. Their rows and columns become
// those of the factors, and the rest becomes the Schur complement.

#include <span>

#include "pdre/matrix.hpp"

namespace pdre {

/// Reads and writes the lower triangle alone. False unless the leading block is definite.
bool eliminate_by_cholesky(Matrix& a, int count);

/// L has a unit diagonal. Leading rows are exchanged, and their `labels` with them. False if a
/// pivot is zero, or less than a thousandth of an entry below it, which is UMFPACK's limit too.
bool eliminate_by_lu(Matrix& a, int count, std::span<int> labels);

}  // namespace pdre
