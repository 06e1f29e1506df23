#pragma once

#include <petscts.h>

#include <exception>
#include <functional>
#include <map>
#include <optional>
#include <string>

#include "lqr/gain_law.hpp"
#include "lqr/sdirk.hpp"
#include "problem/problem_data.hpp"

namespace pdre {

/// One column for each column of the state.
struct Signals {
  Matrix u, y;
  Matrix cost_rate;
};

/// E x' = A x + B u, y = C x + D u with its cost. States come as blocks: the feedback acts on the
/// first column, and a second one runs with u = 0 through the same solves. All is collective.
struct SimulatedPlant : ProblemData {
  Operator& pencil;  ///< Of (Aᵀ, Eᵀ), so that it applies A and E and solves with A − σE.

  /// A x + B u at the time τ.
  Block force(double tau, const Block& x, const Matrix& u) const;
  Signals measure(const Feedback& feedback, double tau, const Block& x,
                  const Matrix& reference) const;
};

using FeedbackAt = std::function<Feedback(double tau, const Matrix& reference)>;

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
  Stepper(const SimulatedPlant& plant, FeedbackAt law, int columns, const std::string& prefix);
  Stepper(const Stepper&) = delete;
  Stepper& operator=(const Stepper&) = delete;

  StepLimits limits() const { return Sdirk::limits(ts_); }

  /// Nothing if the stages cannot be solved at this size. Throws SolveError.
  std::optional<Step> step(const Block& x, const Segment& segment, double tau, double size);

  /// Shows an accepted step to the monitors of the TS.
  void monitor(long count, double tau);

 private:
  void set_callbacks();
  void use_gmres();
  PetscErrorCode guarded(const std::function<void()>& work);
  Block read(Vec vector) const;
  static void write(const Block& x, Vec vector);

  void begin_stage(double tau);
  Block residual(const Block& x, const Block& slope, bool with_feedforward) const;
  Block solve_stage(const Block& b);
  void end_stage(int stage, const Block& x);

  const SimulatedPlant& plant_;
  FeedbackAt law_;
  int columns_;
  Handle<Vec> state_;
  Handle<Vec> embedded_;
  Handle<Mat> jacobian_;
  Handle<TS> ts_;
  KSP ksp_ = nullptr;
  PC pc_ = nullptr;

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
