#pragma once

#include "pdre/solve.hpp"
#include "problem/solution_data.hpp"

namespace pdre {

class Workspace;

/// `solve`, for a caller that may have to correct the verdict.
/// A new Workspace that is kept starts from the basis of `earlier`, the solution for another A.
/// With `kept` it uses the Workspace of an earlier solve of the same model, and leaves its own.
std::shared_ptr<SolutionData> solve_to_data(const Problem& problem, const Options& options,
                                            std::unique_ptr<Workspace>* kept = nullptr,
                                            const SolutionData* earlier = nullptr);

/// The same, but a game without a solution on the first bases throws NoProjectedSolution.
std::shared_ptr<SolutionData> solve_once(const Problem& problem, const Options& options,
                                         std::unique_ptr<Workspace>* kept,
                                         const SolutionData* earlier = nullptr);

}  // namespace pdre
