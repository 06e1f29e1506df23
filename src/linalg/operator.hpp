#pragma once

#include <memory>
#include <string>

#include "linalg/block.hpp"
#include "pdre/error.hpp"
#include "pdre/pencil.hpp"

namespace pdre {

/// A − σE is singular to working precision. Another σ may do.
class SingularShift : public SolveError {
 public:
  using SolveError::SolveError;
};

/// A Pencil that offers no solver for A − σE was asked for one.
class NoShiftedSolver : public InputError {
 public:
  using InputError::InputError;
};

/// The pair (A, E) at work on blocks: the one contract that all solvers use. It holds the
/// factorizations. Products and solves are collective, and a solve is accurate or throws
/// SolveError.
class Operator {
 public:
  virtual ~Operator() = default;

  virtual const Layout& layout() const = 0;
  virtual Mass mass() const = 0;

  virtual Block apply_at(const Block& x) const = 0;
  virtual Block apply_et(const Block& x) const = 0;
  /// E⁻ᵀb.
  virtual Block solve_et(const Block& b) = 0;
  /// (A − σE)⁻ᵀb. The set-up for each σ is kept, up to a bound on their number.
  virtual Block solve_shifted(double sigma, const Block& b) = 0;

  /// Whether the solves are a last resort that may well fail, as for a MatShell with no options.
  virtual bool solves_without_preconditioner() const { return false; }
  /// Whether A = Aᵀ and E is positive definite or the identity.
  virtual bool self_adjoint() const { return false; }
  /// Whether diffusion dominates, so that a fast mode is also a strongly damped one.
  virtual bool diffusive() const { return self_adjoint(); }
  /// A x, where `can_apply_a`.
  virtual bool can_apply_a() const { return false; }
  virtual Block apply_a(const Block& x) const;

  /// Positive weights w, one column, such that E⁻ᵀAᵀ is well scaled in the inner product
  /// xᵀdiag(w)y. No columns if the Euclidean product will do.
  virtual Block balancing_weights() const { return {layout(), 0}; }

  /// This shift is not needed any more, so the next new one may take over its symbolic analysis.
  virtual void retire(double /*sigma*/) {}
  /// Frees the factorizations. Later solves set them up again.
  virtual void release() {}
  /// The linear solver in a few words, for the summary.
  virtual std::string description() const { return "the pencil's own"; }
};

/// Where (A, E) come from: matrices, of which E may be null, or a Pencil.
struct PencilSource {
  Layout layout;
  std::shared_ptr<Handle<Mat>> A;
  std::shared_ptr<Handle<Mat>> E;
  std::shared_ptr<const Pencil> pencil;
  /// The source stands for (Aᵀ, Eᵀ).
  bool flipped = false;

  /// The source of the transposed pair. Its Operator applies A and E, and solves with A − σE.
  PencilSource transposed() const {
    PencilSource result = *this;
    result.flipped = !flipped;
    return result;
  }
};

struct LinearSolverSettings {
  /// The solvers read `-<prefix>dre_ksp_*` and `-<prefix>dre_mass_ksp_*`.
  std::string prefix;
  /// How many shifts keep their set-up at a time.
  int max_factorizations = 4;
  /// The accuracy wanted of the Riccati solution, from which that of iterative solves follows.
  double rtol = 1e-6;
};

/// Collective. Throws InputError for a singular E, or if a matrix-free source lacks an operation.
std::unique_ptr<Operator> make_operator(const PencilSource& source,
                                        const LinearSolverSettings& settings);

}  // namespace pdre
