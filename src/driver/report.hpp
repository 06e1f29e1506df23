#pragma once

#include <string>

#include "problem/problem_data.hpp"
#include "problem/solution_data.hpp"

namespace pdre {

/// The form, the sizes and the horizon in one line.
std::string describe(const ProblemData& problem);

/// Collective. Prints what `-dre_view` and `-dre_converged_reason` ask for.
void print_requested_reports(const ProblemData& problem, const SolutionData& solution);

}  // namespace pdre
