#pragma once

#include <petscksp.h>

#include <string>

namespace pdre {

/// Why a preconditioner could not be set up.
struct SetUpFailure {
  /// A later one outweighs an earlier one on another rank.
  enum class Cause {
    none,
    singular,
    workspace,  ///< MUMPS has pivoted more than it had left room for.
    other,
    memory,
  };
  Cause cause = Cause::none;
  std::string words = {};  ///< Such as "it is singular".
};

/// Collective. Sets the KSP up for the present values of its matrix. All ranks get the same result.
SetUpFailure try_set_up(KSP ksp);

}  // namespace pdre
