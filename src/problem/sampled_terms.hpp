#pragma once

#include "linalg/operator.hpp"
#include "pdre/problem.hpp"

namespace pdre {

/// A few terms that stand for many samples of a matrix.
struct SampledTerms {
  std::vector<Handle<Mat>> matrices;
  /// Rows of a time and the coefficients. One that stays below 1 belongs to a term that changes no
  /// entry by its own size, and no state by its own size over all the times.
  Matrix table;
};

/// Collective. The samples are stored matrices in the layout of the source, and their times span
/// some interval. The terms are the same on any number of ranks.
SampledTerms compress_samples(const MatrixSamples& samples, const PencilSource& source);

}  // namespace pdre
