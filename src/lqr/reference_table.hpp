#pragma once

#include "pdre/lqr.hpp"

namespace pdre {

/// A table has a row for each sample: the outputs at evenly spaced times of the horizon, or the
/// time and the outputs. Throws InputError unless it makes a valid reference.
Reference reference_from_table(Matrix table, int outputs, double final_time);

}  // namespace pdre
