#pragma once

#include <petscts.h>

#include <exception>
#include <functional>
#include <map>
#include <optional>
#include <string>

#include "linalg/operator.hpp"
#include "lqr/feedback.hpp"
#include "lqr/reference.hpp"
#include "lqr/sdirk.hpp"
#include "problem/state_weight.hpp"
#include "problem/terms.hpp"

namespace pdre {

/// E x' = A x + B u, y = C x + D u with its cost, under a control law. States come as blocks: the
/// law acts on the first column, and a second one runs with u = 0 through the same solves.
struct ControlledPlant {
  Operator& pencil;  ///< Of (Aᵀ, Eᵀ), so that it applies A and E and solves with A − σE.
  const Block& B;
  const Block& Ct;
  const Block& Z0;
  const Weights& weights;
  std::function<Feedback(double tau, const Matrix& reference)> law;
  StateWeights whole_state = {};
  TimeAxis axis = {};
  ModelTerms terms = {};
  double final_time = 0;  ///< Needed only with terms.

  /// Collective. A x + B u at the time τ.
  Block force(double tau, const Block& x, const Matrix& u) const;
};

/// One column for each column of the state.
struct Signals {
  Matrix u, y;
  Matrix cost_rate;
};

/// Collective.
Signals measure(const ControlledPlant& plant, const Feedback& feedback, double tau, const Block& x,
                const Matrix& reference);

/// Steps of a given size with PETSc TS, by an L-stable SDIRK method of order 4. All its stages
/// solve with one matrix σE − A + BK, for which the factors of A − σE and the formula of Sherman,
/// Morrison and Woodbury serve. If the coefficients vary, those of their mean precondition GMRES.
/// All functions are collective.
class Stepper {
 public:
  struct Step {
    Block x;
    Block x_error;  ///< The difference from the embedded method of order 3.
    Matrix cost;    ///< One row, integrated by the same two methods.
    Matrix cost_error;
    Signals signals;  ///< At the end of the step.
  };

  /// Throws InputError for options that it cannot follow.
  Stepper(const ControlledPlant& plant, int columns, const std::string& prefix);
  Stepper(const Stepper&) = delete;
  Stepper& operator=(const Stepper&) = delete;

  StepLimits limits() const { return Sdirk::limits(ts_); }

  /// Nothing if the stages cannot be solved at this size. Throws SolveError.
  std::optional<Step> step(const Block& x, const Segment& segment, double tau, double size);

  /// Shows an accepted step to the monitors of the TS.
  void monitor(long count, double tau);

 private:
  void set_callbacks();
  void use_gmres(bool preconditioned);
  PetscErrorCode guarded(const std::function<void()>& work);
  Block read(Vec vector) const;
  static void write(const Block& x, Vec vector);

  void begin_stage(double tau);
  Block residual(const Block& x, const Block& slope, bool with_feedforward) const;
  Block solve_stage(const Block& b);
  void end_stage(int stage, const Block& x);

  const ControlledPlant& plant_;
  int columns_;
  Handle<Vec> state_;
  Handle<Vec> embedded_;
  Handle<Mat> jacobian_;
  Handle<TS> ts_;

  const Segment* segment_ = nullptr;
  Step step_;
  double tau_ = 0;  ///< Of the stage.
  Matrix reference_;
  Feedback feedback_;
  double shift_ = 0;
  std::map<double, Block> input_responses_;  ///< (A − σE)⁻¹B for recent σ.
  std::exception_ptr failure_;
};

}  // namespace pdre
