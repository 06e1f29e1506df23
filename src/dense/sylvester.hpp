#pragma once

#include "dense/algebra.hpp"

namespace pdre {

/// The x with x s − t x = r, for t and s from real Schur forms, or t the transposed view of one. A
/// singular equation gives huge numbers.
Matrix solve_sylvester(View t, View s, Matrix r);

/// The same for untransposed t and s whose rates may lie any distance apart: LAPACK would take two
/// that are close beside the fastest for equal.
Matrix solve_graded_sylvester(View t, View s, Matrix r);

}  // namespace pdre
