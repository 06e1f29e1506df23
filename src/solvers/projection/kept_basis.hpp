#pragma once

#include <optional>

#include "krylov/mode_search.hpp"
#include "problem/observer.hpp"

namespace pdre {

/// What a solve by projection leaves to the next one for the same model, whatever its weights and
/// horizon. It refers to the Operators of the Task.
struct KeptBasis {
  std::optional<SpectralBounds> bounds;
  std::optional<Arnoldi> arnoldi;
  /// That of a checkpoint, without the columns which `arnoldi` has.
  SavedState state;
  /// What the search has found whose modes are in the basis, if it holds for other horizons.
  std::optional<ModesFound> modes;

  void forget() {
    arnoldi.reset();
    modes.reset();
  }
};

}  // namespace pdre
