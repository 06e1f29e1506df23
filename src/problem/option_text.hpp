#pragma once

#include <string>

#include "pdre/options.hpp"

namespace pdre {

/// The settings as an options file, one to a line: every field that is set, then what the options
/// database holds for the linear solvers. Not collective.
std::string option_text(const Options& options);

}  // namespace pdre
