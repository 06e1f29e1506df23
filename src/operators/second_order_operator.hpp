#pragma once

#include "operators/make_operator.hpp"

namespace pdre {

/// Collective. Null unless the source is a Structure whose M is symmetric positive definite.
std::unique_ptr<Operator> make_second_order_operator(const PencilSource& source,
                                                     const LinearSolverSettings& settings);

}  // namespace pdre
