#pragma once

#include "operators/make_operator.hpp"

namespace pdre {

/// Collective. For a source that `has_constraints`.
std::unique_ptr<Operator> make_descriptor_operator(const PencilSource& source,
                                                   const LinearSolverSettings& settings);

}  // namespace pdre
