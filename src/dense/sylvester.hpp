#pragma once

#include "dense/algebra.hpp"

namespace pdre {

/// The x with x s − t x = r, for t and s from real Schur forms, or t the transposed view of one. A
/// singular equation gives huge numbers.
Matrix solve_sylvester(View t, View s, Matrix r);

}  // namespace pdre
