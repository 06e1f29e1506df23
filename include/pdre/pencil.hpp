#pragma once

#include <petscmat.h>

#include <functional>
#include <memory>

namespace pdre {

/// What is known about E.
enum class Mass { identity, positive_definite, general };

/// A matrix-free pair (A, E). Blocks are dense `Mat`s with `local_rows()` rows on this rank and any
/// number of columns. Every function that takes or makes blocks or solvers is collective.
class Pencil {
 public:
  /// Sets x to the solution for the right-hand sides b. Throws SolveError on all ranks if it fails.
  using Solver = std::function<void(Mat b, Mat x)>;

  virtual ~Pencil() = default;

  virtual MPI_Comm comm() const = 0;
  virtual PetscInt local_rows() const = 0;

  /// y = Aᵀx.
  virtual void apply_at(Mat x, Mat y) const = 0;

  /// A solver for (A − σE)ᵀ. Without one, only the polynomial basis is available.
  virtual Solver shifted_solver(double /*sigma*/) const { return {}; }

  /// `positive_definite` promises that E is symmetric too. Anything but `identity` needs the
  /// next two functions.
  virtual Mass mass() const { return Mass::identity; }
  /// y = Eᵀx.
  virtual void apply_et(Mat x, Mat y) const;
  /// A solver for Eᵀ.
  virtual Solver mass_solver() const { return {}; }

  /// The pair (Aᵀ, Eᵀ). The filter form and closed-loop simulation need it, and it halves the
  /// memory of the basis.
  virtual std::shared_ptr<const Pencil> transposed() const { return nullptr; }
};

}  // namespace pdre
