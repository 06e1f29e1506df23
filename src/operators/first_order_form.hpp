#pragma once

// Finds M q'' + D q' + K q = 0 in a model that is written as q' = v and M v' = −K q − D v, in any
// order of the states. The functions are collective.

#include "linalg/operator.hpp"

namespace pdre {

/// A second-order model within its first-order form.
struct Structure {
  /// With the very entries of A and E, since a stiff K does not bear being rounded.
  SecondOrder model;
  /// Those by which the rows of a model with a lumped M have been divided. Or no columns.
  Block masses;
  /// From the state to q and to v, and back with zeros for the other.
  BlockMap first, second, as_first, as_second;
  /// Whether its first rows are M q' = M v, as a weak form gives them.
  bool weak = false;

  /// With its rows times the masses.
  SecondOrder weighted() const;
};

/// That which the source was made of, or one with a K that is symmetric but for such masses.
std::optional<Structure> structure_of(const PencilSource& source, const std::string& prefix);

/// Whether it may be a structure in a form that `structure_of` does not know.
bool resembles_structure(const PencilSource& source, const std::string& prefix);

/// A real part that no eigenvalue of the AIJ pair exceeds, if it is such a model with any scale of
/// the rows and with lags before and after it. Otherwise infinite. `e` may be null.
double abscissa_as_structure(Mat a, Mat e, const std::string& prefix);

}  // namespace pdre
