#pragma once

#include <vector>

#include "dense/algebra.hpp"
#include "pdre/lqr.hpp"

namespace pdre {

/// A stretch of physical time on which the reference is linear.
struct Segment {
  double start = 0;
  double end = 0;
  Matrix value;  ///< r(start), one column.
  Matrix slope;

  double length() const { return end - start; }
  Matrix reference(double tau) const { return value + (tau - start) * View(slope); }
};

/// Cuts [0, final_time] at the samples where the reference bends or jumps. Without a reference
/// that is one segment with r = 0. Throws InputError.
std::vector<Segment> make_segments(const Reference& reference, int outputs, double final_time);

/// The segment that holds τ; the later one at a cut.
const Segment& segment_at(const std::vector<Segment>& segments, double tau);

/// The largest Euclidean norm of the reference.
double peak_reference(const std::vector<Segment>& segments);

}  // namespace pdre
