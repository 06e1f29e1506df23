#pragma once

#include "io/mat_output.hpp"
#include "pdre/lqg.hpp"

namespace pdre {

/// Each field but the notes, under its name in a MAT file.
MatVariables variables_of(const Controller& controller);

}  // namespace pdre
