#pragma once

#include <petscsys.h>

#include <string>
#include <utility>
#include <vector>

#include "pdre/matrix.hpp"

namespace pdre {

using MatVariables = std::vector<std::pair<const char*, Matrix>>;

/// Collective. Writes rank 0's variables, and the lines as the text `notes`, in a MAT file of
/// version 5. It takes the place of an earlier file in one step. Throws OutputError.
void write_mat(MPI_Comm comm, const std::string& path, MatVariables variables,
               const std::vector<std::string>& lines);

}  // namespace pdre
