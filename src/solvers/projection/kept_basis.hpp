#pragma once

#include <optional>

#include "solvers/projection/subspace.hpp"

namespace pdre {

/// What a solve by projection leaves to the next one for the same model, whatever its weights and
/// horizon.
struct KeptBasis {
  std::optional<Spectrum> spectrum;
  std::optional<Panels> columns;
  /// That of a checkpoint, without those columns.
  SavedState state;
  /// What the search has found whose modes are in the basis.
  std::optional<ModesFound> modes;
  /// The basis for another A, if this one begins with it. It is then no Krylov space.
  Block inherited;

  void forget() {
    columns.reset();
    modes.reset();
  }
};

}  // namespace pdre
