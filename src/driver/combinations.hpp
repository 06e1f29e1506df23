#pragma once

#include "problem/problem_data.hpp"

namespace pdre {

/// Collective. Throws InputError for what the table in docs/models.md rules out, and for a weight
/// on the whole state that is not semidefinite.
void check_combination(const ProblemData& problem, const Options& options);

}  // namespace pdre
