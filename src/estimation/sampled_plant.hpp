#pragma once

// A projected plant over one sample and over many. Nothing here communicates, and whatever
// computes throws Breakdown on an overflow.

#include <vector>

#include "solvers/projection/sketch.hpp"

namespace pdre::estimation {

/// The outputs at the next `length` samples and, in the last rows, the state at the last of them,
/// as linear functions of the state now, the inputs from now on, and noises of unit variance.
struct Stride {
  int length = 1;
  Matrix of_state, of_inputs;
  Matrix of_noise;  ///< Lower triangular.
};

/// A state with this mean and the covariance factor·factorᵀ.
struct Belief {
  Matrix mean, factor;
};

/// The parts of a plant that no basis changes.
struct PlantSettings {
  TimeAxis axis;
  int process_columns = 0;    ///< Those of unit intensity, which come before the inputs.
  Matrix measurement_factor;  ///< Lower triangular.
  double rtol = 0;
  /// Whether Z0 has F = (E/h − A)⁻¹B in its columns before the mean, in place of B in Ct.
  bool lifts_inputs = false;
};

struct SampledPlant {
  double rtol = 0;
  Belief initial;
  Stride first;                 ///< Sample 0, which takes no time and no inputs.
  std::vector<Stride> strides;  ///< Of the lengths 1, 2, 4, …

  /// Some rows of the basis, its RowSketch, and the rows of the defect of the projection.
  Matrix rows, sketch, defect;

  int size() const { return initial.mean.rows(); }
  /// The stride that follows so many samples. They lengthen from the start, where the errors of a
  /// basis change most, and none goes beyond `end`.
  const Stride& stride(int taken, int end) const;
};

/// From the projection of a filter whose Ct has the noises and then the inputs, and whose Z0 ends
/// with the mean. `rows` are those of the basis. `variant` changes only the rounding errors.
SampledPlant sampled_plant(const Projection& projection, View rows, const PlantSettings& settings,
                           int variant);

/// Gives both the same strides, as long as pays for so many samples.
void lengthen_strides(SampledPlant& plant, SampledPlant& other, int samples);

}  // namespace pdre::estimation
