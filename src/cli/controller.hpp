#pragma once

// The options -lqg_* and -hinf*: a controller of low order in place of a result.

#include "pdre/options.hpp"

namespace pdre {

bool controller_is_requested();

/// Collective. Reads the plant, designs its controller, prints a summary and writes the file.
void design_controller(MPI_Comm comm, const Options& options);

}  // namespace pdre
