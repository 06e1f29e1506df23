#pragma once

#include "solvers/solver.hpp"

namespace pdre {

/// Collective. Throws InputError if a basis that starts from these weighted outputs and Z0 is too
/// wide for the limit on its columns. It takes a small part of the time of making that basis.
void refuse_wide_blocks(const Task& task, const Block& outputs, double fastest_rate);

}  // namespace pdre
