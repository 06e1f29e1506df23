#pragma once

#include "krylov/mode_search.hpp"
#include "solvers/projection/hidden_modes.hpp"
#include "solvers/projection/projected_ports.hpp"

namespace pdre {

/// What is known of the eigenvalues of 𝒜 before there is a basis.
struct Spectrum {
  NumericalRange range;
  Rates rates;
};

/// Makes a Projection on any one rank. Throws Breakdown.
using Projector = std::function<Projection(const Resolution&)>;

/// A growing basis with the problem projected on it. All functions but the accessors and those for
/// one rank are collective. Each kind continues from the task's saved state or kept basis.
class Subspace : public Growth {
 public:
  /// For so many leading columns.
  virtual Projector projector(int columns) = 0;

  /// Whether it grows by what each test finds, so that tests should follow each round.
  virtual bool follows_tests() const { return false; }
  /// Whether what a test finds has any part in its growth.
  virtual bool uses_samples() const { return false; }
  /// Its size once it had taken the basis for another A. 0 if it has not.
  virtual int inherited_columns() const { return 0; }
  /// Whether it still lacks something that its residual does not show.
  virtual bool residual_is_partial() const { return false; }
  /// The samples of a test are on rank 0, and last until the next call.
  virtual void observe(int /*columns*/, const Samples& /*samples*/) {}
  /// The largest error of a solve, if its projections rest on the solves that grew it.
  virtual std::optional<double> solve_error() const { return std::nullopt; }
  /// What the rounding errors of its projections are relative to.
  virtual Rounding rounding() const { return Rounding::normwise; }
  /// For the summary.
  virtual std::string description(const PoleRule& poles) const { return poles.description(); }
  /// How many shifts it keeps factored beside the poles.
  virtual int own_shifts() const { return 0; }

  virtual ModesFound add_growing_modes(KrylovSpace& space, const ModeSearch& search) = 0;
  /// What the modes that it has not found can weigh, along this line. For rank 0, or for
  /// any one rank unless it `uses_samples`.
  virtual HiddenWeights hidden_weights(const Projection& projection, double line) const = 0;
  /// Eᵀ times the columns by which the rows of the defect are multiplied, if it has such a form.
  virtual std::optional<Block> defect_forces(int /*columns*/, const Defect& /*defect*/) const {
    return std::nullopt;
  }

  /// All but the columns of the basis.
  virtual void save(State& /*state*/) const {}
  /// Ends it, and leaves in `state` what spares a later solve some work.
  virtual Panels take_columns(SavedState& state) = 0;
};

/// How a Subspace begins.
struct Origin {
  Task& task;
  const Spectrum& spectrum;
  /// Those of an earlier run, with the task's saved state. Otherwise none, and `start` has some.
  Panels columns;
  Block start;
  /// The most columns that the start can have had.
  int start_width = 0;
  /// For its own solutions of the small equation, which must outlive it.
  const Dynamics* dynamics = nullptr;
  std::function<Resolution()> resolution = {};
};

/// The rational Krylov space of the start.
std::unique_ptr<Subspace> make_arnoldi_space(Origin&& origin);
/// For an A that varies, or a weight on the whole state: it grows by solves with its residual.
std::unique_ptr<Subspace> make_residual_space(Origin&& origin);
/// V = I, which mixes no states.
std::unique_ptr<Subspace> make_whole_space(Origin&& origin);

}  // namespace pdre
