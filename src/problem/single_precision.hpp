#pragma once

// Data that were rounded to single precision arrive as doubles, from a program or from a file.

#include <limits>

#include "linalg/block.hpp"

namespace pdre {

/// What kRoundingDefect is to doubles. It allows for the roundings of a product such as CᵀC.
constexpr double kSingleDefect = 32 * std::numeric_limits<float>::epsilon();

/// Whether all entries are floats, and not only short numbers such as 1 or 0.25, which are exact.
bool is_single_precision(View a);

/// The nearest number with the digits of a float, and any exponent.
double rounded_to_single(double value);

/// The relative asymmetry or indefiniteness that the rounding of the entries explains.
double rounding_defect(View a);
/// The same, and collective.
double rounding_defect(Mat a);

}  // namespace pdre
