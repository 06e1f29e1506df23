#pragma once

#include <petscts.h>

#include <exception>

#include "dense/lyapunov.hpp"
#include "pdre/handle.hpp"
#include "reduced/equation.hpp"

namespace pdre {

/// Rosenbrock steps of PETSc's TS on the vectorised equation, on this rank alone. The Jacobian of
/// size n² is never formed: a stage is a Lyapunov equation for the closed-loop matrix.
class Rosenbrock {
 public:
  struct Step {
    double taken = 0;
    double next = 0;  ///< The length that the error control suggests.
  };

  /// The equation must outlive this. TS reads the options `-<prefix>ts_*`.
  Rosenbrock(const ReducedEquation& equation, const std::string& prefix, bool adaptive);
  Rosenbrock(const Rosenbrock&) = delete;
  Rosenbrock& operator=(const Rosenbrock&) = delete;

  /// Advances x by `length`, or if adaptive by as much of it as keeps the Frobenius norm of the
  /// local error below `tolerance`. Throws Breakdown.
  Step advance(Matrix& x, double length, double tolerance);

  /// The name of the method in TS.
  std::string name() const;

 private:
  static PetscErrorCode residual(TS, PetscReal, Vec x, Vec slope, Vec result, void* self);
  static PetscErrorCode linearize(TS, PetscReal, Vec x, Vec, PetscReal shift, Mat, Mat, void* self);
  static PetscErrorCode apply_jacobian(Mat shell, Vec x, Vec result);
  static PetscErrorCode solve_stage(PC pc, Vec b, Vec result);
  template <class Work>
  static PetscErrorCode guarded(void* self, const Work& work) noexcept;

  void set_up_stage_solver(const std::string& prefix);
  Matrix unpack(Vec x) const;

  const ReducedEquation& equation_;
  Matrix constant_;  // CᵀC.
  Matrix stage_;     // A − B BᵀX − shift/2.
  Schur stage_schur_;
  std::exception_ptr failure_;  // Of a callback, kept until PETSc has returned.
  Handle<Vec> state_;
  Handle<Mat> jacobian_;
  Handle<TS> ts_;
};

}  // namespace pdre
