#pragma once

#include <vector>

#include "io/result_file.hpp"
#include "pdre/lqr.hpp"

namespace pdre {

/// What a result file holds under /lqr. Responses without times are left out.
std::vector<NamedArray> closed_loop_arrays(const ClosedLoop& loop);

/// Whether the `contradiction` of a closed loop takes the verdict of convergence from a solution.
bool is_refuted(const SolutionData& solution, const std::string& contradiction);

}  // namespace pdre
