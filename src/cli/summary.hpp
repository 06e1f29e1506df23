#pragma once

#include <string>

#include "problem/solution_data.hpp"

namespace pdre {

/// One line of the summary, with the value in its column.
std::string summary_line(const std::string& label, const std::string& value);

/// The method, its outcome and where the time went.
std::string summary_text(const SolutionData& solution);

/// One sentence on why the solve did not converge, and what may help.
std::string shortfall_text(const SolutionData& solution);

/// The first of these descending values, and those on either side of the order.
std::string values_text(const std::vector<double>& values, int order);

}  // namespace pdre
