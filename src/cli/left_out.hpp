#pragma once

// The variables of an -input file that would change the equation, and that -input does not take.

#include "cli/inputs.hpp"
#include "cli/model_parts.hpp"

namespace pdre {

/// Collective, once the sizes of the parts fit each other. Throws an InputError that names each
/// such variable with the options that take it or leave it out.
void refuse_left_out_variables(const ModelParts& parts, const ModelUse& use);

}  // namespace pdre
