#pragma once

#include <optional>

#include "core/profile.hpp"
#include "linalg/block.hpp"
#include "pdre/problem.hpp"
#include "pdre/solution.hpp"
#include "problem/series.hpp"
#include "problem/weights.hpp"
#include "reduced/dynamics.hpp"

namespace pdre {

/// The projected model on the Krylov space of dimension m, before the basis was compressed. With
/// Ỹ(t) the solution of `equation`, Y(t) = compressionᵀ Ỹ(t) compression at any time.
struct ReducedModel {
  Matrix A;                  ///< m×m: the projected system is x̃' = A x̃ + B u, y = C x̃ + D u,
  Matrix B;                  ///< m×ℓ: and x̃ ≈ compression·VᵀE x.
  Matrix C;                  ///< s×m
  ReducedEquation equation;  ///< The same with the weights, N and D worked in.
  Matrix compression;        ///< m×k. Its columns are orthonormal, or zero if only X(0) uses them.
  Matrix Bw = {};            ///< That of the problem, projected. A file does not hold it.
};

/// For a projected system and initial value, without a compression.
ReducedModel reduced_model(Matrix A, Matrix B, Matrix C, Matrix Z0, const Weights& weights);

/// Adds the projected terms of B and C to the model's equation, with the weights worked in.
void add_port_terms(ReducedModel& model, const Variation& B, const Variation& C,
                    const Weights& weights);

/// The kind of small equation, with no error from time steps beyond the tolerance. `terms` has the
/// coefficients, if there are any.
std::unique_ptr<Dynamics> exact_dynamics(double final_time, Form form, const TimeAxis& axis,
                                         const ReducedEquation& terms);

inline bool is_converged(Reason reason) { return static_cast<int>(reason) > 0; }

/// Everything that a result file holds. It does not refer to the Problem.
struct SolutionData {
  // Set by the solver.
  Reason reason = Reason::stopped;
  double error_estimate = kNotMeasured;
  double early_error_estimate = kNotMeasured;  ///< Between 0 and the first stored time.
  double time_error_estimate = 0;
  double residual_norm = kNotMeasured;  ///< ‖R(T)‖₂.
  bool gain_below_floor = false;        ///< Whether a tiny gain was not held to its own size.
  int iterations = 0;
  std::vector<double> times;
  Block V;
  Series Y;  ///< One k×k matrix for each time, on rank 0.
  /// The ℓ×k factor F of the gain K = F EtVᵀ + direct Ctᵀ for each time, on rank 0. A solver may
  /// leave it to `complete_gain`. GainLaw has it at all times.
  Series gains;
  /// On rank 0: input_scaling⁻¹F at all times, if only the steps of the solve could give that.
  Piecewise gain_table;
  std::optional<ReducedModel> model;  ///< From the projection solver, on all ranks.
  std::string method;                 ///< For the summary: "rational basis, poles 20, 900".
  std::string linear_solver;          ///< For the summary.
  std::vector<std::string> notes;     ///< What the user should know about this result.
  int krylov_columns = 0;             ///< Before compression.
  Profile basis_profile;              ///< Of the Krylov steps alone.

  // Set by solve().
  Form form = Form::control;
  TimeAxis axis;
  bool holds_x = true;  ///< Otherwise V Y Vᵀ is right only when applied to B.
  Weights weights;
  double gamma = 0;  ///< That of a game.
  /// The rows of B, which are the last of the state. 0 if the cost depends on B in a way that V
  /// does not show, as with a singular E, or if the file does not say.
  PetscInt input_rows = 0;
  Matrix algebraic_D;  ///< The part of weights.D that comes from constraints. Empty if none does.
  Matrix VtB;          ///< k×ℓ.
  std::optional<Block> EtV;  ///< Unless E is the identity.
  std::optional<Block> Ct;   ///< If the gain has a term in C of its own.
  /// If the cost holds only for states that meet a boundary condition: how large each held entry
  /// may be beside a largest entry of 1. 0 for the others.
  std::optional<Block> held_bounds;
  double early_until = 0;  ///< The end of early_error_estimate's span, which resampling keeps.
  Options options;
  std::string recorded_options;  ///< If read from a file: the options of the run that solved it.
  std::vector<Progress> history;
  Profile profile;
  double solve_seconds = 0;

  std::string rejection;  ///< Why a solve that met its tolerance does not count as converged.

  bool converged() const { return is_converged(reason); }
  void reject(const std::string& why) {
    reason = Reason::diverged_stagnation;
    notes.push_back(rejection = why);
  }
};

}  // namespace pdre
