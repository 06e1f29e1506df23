#pragma once

#include "operators/make_operator.hpp"
#include "problem/problem_data.hpp"

namespace pdre {

/// Collective. The problem's terms for the system that its Operator stands for. Throws InputError
/// if they change the constraints of a descriptor system, or what passes through them at once.
ModelTerms restated_terms(const ProblemData& problem, Operator& pencil,
                          const LinearSolverSettings& settings);

}  // namespace pdre
