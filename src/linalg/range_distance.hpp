#pragma once

#include <algorithm>
#include <cmath>

#include "linalg/numerical_range.hpp"

namespace pdre {

/// From the point iω to the polygon, or less. Not positive unless that lies to the left.
inline double distance_to(const NumericalRange& range, double frequency) {
  double distance = std::max(frequency - range.height,
                             std::min(range.curvature * frequency, 0.5) * frequency / 2);
  for (std::size_t j = 0; j < range.support.size(); ++j) {
    const double slope = NumericalRange::kSlopes[j];
    distance = std::max(distance, (slope * frequency - range.support[j]) / std::hypot(1, slope));
  }
  return distance;
}

}  // namespace pdre
