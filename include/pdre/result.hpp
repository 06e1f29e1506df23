#pragma once

#include <string>

#include "pdre/solution.hpp"

namespace pdre {

/// Collective. Writes the HDF5 file that docs/formats.md describes. An earlier file of that name
/// is replaced in one step; if writing fails it stays as it was, and OutputError is thrown.
/// A solve that was stopped has no result: InputError.
void write_result(const Solution& solution, const std::string& path);

/// Collective. The Solution in a result file, whatever number of ranks wrote it, with its rows
/// spread evenly over `comm`. Throws InputError for any other file, and for a newer format.
Solution read_result(MPI_Comm comm, const std::string& path);

}  // namespace pdre
