#pragma once

#include "pdre/solve.hpp"
#include "problem/solution_data.hpp"

namespace pdre {

/// `solve`, for a caller that may have to correct the verdict.
std::shared_ptr<SolutionData> solve_to_data(const Problem& problem, const Options& options);

}  // namespace pdre
