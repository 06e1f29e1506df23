#pragma once

// Linear matrix equations with the operator 𝒜 = E⁻ᵀAᵀ of a pair are solved by projection on block
// Krylov spaces. Wide blocks are taken a few columns at a time, which keeps the projected equations
// small and lets faint columns finish early. All functions are collective.

#include <vector>

#include "krylov/arnoldi.hpp"
#include "problem/observer.hpp"
#include "solvers/stepping/step.hpp"

namespace pdre::stepping {

struct KrylovPlan {
  std::vector<double> poles;  ///< Used in turn.
  int max_it = 0;             ///< Rounds through the poles for one space. 0: no limit.
  int max_columns = 0;        ///< Of one space.
  Observer& observer;
};

enum class Expansion { grown, invariant, at_limit };

/// The Krylov space of one group of columns.
struct GroupSpace {
  Arnoldi arnoldi;
  const KrylovPlan& plan;
  int first = 0;  ///< The group's place among all the columns.
  int count = 0;
  int total = 0;
  int rounds = 0;
  Matrix known_gram = {};

  /// Grows by enough to pay for another projected solve.
  Expansion grow();
  /// 𝒜 in the coordinates of the space. Its h has no rows if the space is too poor to give one.
  SmallOperator projected() const;
  /// VᵀV.
  const Matrix& gram();
  /// V c.
  Block lift(View c) const { return arnoldi.basis().columns() * c; }
};

/// The compressed sum of solve(space, tolerance) over groups of the columns of `start`.
Inexact sum_over_groups(Operator& pair, const Block& start, double tolerance,
                        const KrylovPlan& plan,
                        const std::function<Inexact(GroupSpace&, double)>& solve);

/// Rank 0's solution of a projected equation. A poor space can make that singular or overflow,
/// which is no reason to give up: the result then has no rows.
Matrix try_projected(MPI_Comm comm, const std::function<Matrix()>& compute);

}  // namespace pdre::stepping
