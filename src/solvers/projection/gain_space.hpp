#pragma once

#include "solvers/projection/space.hpp"

namespace pdre {

/// Collective. The space for a problem with a weight on the whole state, which holds its gain and
/// not its X. The Dynamics must outlive it.
std::unique_ptr<ProjectionSpace> make_gain_space(Task& task, const Dynamics& dynamics,
                                                 const Start& start);

}  // namespace pdre
