#pragma once

// A solver's State as the groups /values, /blocks and /series.

#include "io/archive/archive.hpp"
#include "io/archive/archive_reader.hpp"
#include "problem/observer.hpp"

namespace pdre {

/// Borrows the state until the archive is written.
void add_state(Archive& archive, const State& state);

/// Collective. Only rank 0 has a reader. Each block comes in the pieces in which it was saved.
SavedState read_state(const std::optional<ArchiveReader>& reader, const Layout& layout);

}  // namespace pdre
