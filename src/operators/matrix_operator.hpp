#pragma once

#include "operators/make_operator.hpp"

namespace pdre {

/// The Operator of a pair of `Mat`s, assembled or matrix-free.
std::unique_ptr<Operator> make_matrix_operator(const PencilSource& source,
                                               const LinearSolverSettings& settings);

}  // namespace pdre
