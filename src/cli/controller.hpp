#pragma once

// The options -lqg_* and -hinf*: a controller of low order in place of a result.

#include "pdre/options.hpp"

namespace pdre {

bool controller_is_requested();

/// Throws InputError for an option that has no meaning for this design, which `output` writes.
void refuse_options_of_a_solve(const char* design, const char* output);

/// Collective. Reads the plant, designs its controller, prints a summary and writes the file.
void design_controller(MPI_Comm comm, const Options& options);

}  // namespace pdre
