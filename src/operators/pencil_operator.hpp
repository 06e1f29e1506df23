#pragma once

#include "operators/make_operator.hpp"

namespace pdre {

/// The Operator of a user's Pencil.
std::unique_ptr<Operator> make_pencil_operator(const PencilSource& source,
                                               const LinearSolverSettings& settings);

}  // namespace pdre
