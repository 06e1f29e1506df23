#pragma once

#include "driver/workspace.hpp"
#include "estimation/kalman.hpp"

namespace pdre::estimation {

/// The full plant of an estimate, checked and set up. All functions are collective.
class ObservedPlant {
 public:
  /// Of a plant as pdre/estimate.hpp describes it. If the inputs are known, those that are always
  /// zero stay out of the basis. Throws InputError.
  ObservedPlant(const Equation& plant, Vec x0, const Matrix* known_inputs, const Options& given);

  Log empty_log() const { return {D.rows(), D.cols()}; }
  /// Adds rows to a log. Empty inputs are zero. Throws InputError, and then adds nothing.
  void append(Log& log, const Matrix& outputs, const Matrix& inputs) const;
  /// Throws InputError unless these rows of a log can be inputs.
  void check_inputs(const Matrix& inputs, int first_row) const;

  /// A filter with the plant's noise and its inputs for noises, and with x0 as the last column of
  /// Z0. So its basis holds the mean as well as the covariance, whatever is measured.
  ProblemData problem;
  Options options;
  std::unique_ptr<Workspace> workspace;
  PlantSettings settings;
  Matrix D;  ///< With what a descriptor system's constraints add.
  /// The part of the state that follows each input at once. No columns if there is none.
  Block direct_states;

 private:
  void lift_inputs();
};

}  // namespace pdre::estimation
