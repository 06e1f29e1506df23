#pragma once

#include "problem/problem_data.hpp"

namespace pdre {

/// Collective. Throws InputError for what the table in docs/models.md rules out, and for a weight
/// on the whole state that is not semidefinite.
void check_combination(const ProblemData& problem, const Options& options);

/// Collective. Throws InputError if a weight on the whole state bears on a multiplier, or on a
/// variable that follows an input at once.
void require_weights_on_states(const ProblemData& problem, Operator& pencil,
                               const Operator& transposed);

}  // namespace pdre
