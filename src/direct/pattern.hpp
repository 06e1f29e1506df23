#pragma once

#include <cstdint>
#include <vector>

namespace pdre {

/// The compressed rows of a square matrix, each sorted.
struct SparsePattern {
  std::vector<std::int64_t> starts;
  std::vector<std::int64_t> columns;

  int size() const { return static_cast<int>(starts.size()) - 1; }
  bool operator==(const SparsePattern&) const = default;
};

/// Each level includes those before it.
enum class Symmetry {
  none,
  pattern,  ///< Of the pattern, which has a full diagonal.
  values,   ///< But for rounding, with a positive diagonal.
};
Symmetry symmetry_of(const SparsePattern& pattern, const double* values);

/// Whether more than a few pivots may have to leave the diagonal.
bool has_weak_diagonal(const SparsePattern& pattern, const double* values);

/// The upper levels of a nested dissection of a symmetric pattern. Gives each node the stage at
/// which to eliminate it: 0 within the parts, and the highest for the first separator.
std::vector<std::int64_t> dissection_stages(const SparsePattern& pattern);

}  // namespace pdre
