#pragma once

#include <string>

#include "pdre/lqg.hpp"

namespace pdre {

/// Collective. Writes each field under its name in a MAT file of version 5, which takes
/// the place of an earlier file in one step. Throws OutputError.
void write_controller(MPI_Comm comm, const Controller& controller, const std::string& path);

}  // namespace pdre
