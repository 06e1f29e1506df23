#pragma once

#include "solvers/projection/space.hpp"

namespace pdre {

/// Collective. The space for a problem whose A has terms. The dynamics must outlive it.
std::unique_ptr<ProjectionSpace> make_varying_space(Task& task, const Dynamics& dynamics,
                                                    const Start& start);

}  // namespace pdre
