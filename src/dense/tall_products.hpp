#pragma once

#include "dense/algebra.hpp"

namespace pdre {

/// c += alpha a b, if that is a product of a tall matrix or its transpose with a few columns, and
/// the processor has AVX2. BLAS would first copy the tall matrix, which takes as long as the
/// product. False if it did nothing. It uses vectors of up to `most_lanes` numbers.
bool add_tall_product(double alpha, View a, View b, double* c, int stride, int most_lanes = 8);

}  // namespace pdre
