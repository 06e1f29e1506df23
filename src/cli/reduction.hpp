#pragma once

// The options -reduce_*: a model of low order in place of a result.

#include "pdre/options.hpp"

namespace pdre {

bool reduction_is_requested();

/// Collective. Reads the plant, reduces it, prints a summary and writes the file.
void reduce_model(MPI_Comm comm, const Options& options);

}  // namespace pdre
