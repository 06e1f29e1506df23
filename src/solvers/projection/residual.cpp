#include "solvers/projection/residual.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "dense/factor.hpp"

namespace pdre {
namespace {

// Collective. r with rᵀr = wᵀw, to the rounding of each column.
Matrix root_of_gram(Block w) {
  const std::vector<double> lengths = column_norms(w);
  w = with_unit_columns(std::move(w));
  Matrix gram = outer(tr(w.local));
  sum_over_ranks(w.comm(), gram);
  return from_root(w.comm(), [&] { return tr(semidefinite_factor(gram, 0)) * diagonal(lengths); });
}

}  // namespace

// With 𝒜V = VT + U F the residual is W [inside, y Fᵀ; F y, 0] Wᵀ for W = Eᵀ[V, U].
double residual_norm(const Task& task, const Arnoldi& arnoldi, Matrix y, ResidualTerms terms) {
  const PhaseTimer timer(Phase::project);
  const MPI_Comm comm = task.problem.comm();
  for (Matrix* small : {&y, &terms.inside, &terms.projected}) broadcast(comm, *small);
  const int k = y.rows();
  const double size = norm(y);
  if (!std::isfinite(size) || k == 0) return size;
  const Matrix unit = (size > 0 ? 1 / size : 0) * y;
  const Arnoldi::Relation relation = arnoldi.relation(unit * arnoldi.generic_probes(k));
  const Matrix coupling = agreed(comm, above(relation.F * y, terms.projected));
  const int outside = coupling.rows(), missing = terms.outputs.cols();

  // Without `inside` only the columns V·couplingᵀ take part.
  const bool whole = !terms.inside.empty();
  const Matrix reach = whole ? coupling : identity(outside);
  Matrix core = above(beside(resized(terms.inside, reach.cols(), reach.cols()), tr(reach)),
                      resized(reach, outside, reach.cols() + outside));
  assign(core, core.rows() - missing, core.rows() - missing, identity(missing));
  const Panels& v = arnoldi.basis().columns();
  Matrix root;
  if (task.problem.source.has_mass() || !arnoldi.basis().euclidean() || missing > 0) {
    // A few columns at a time, so that W is the only copy of the basis.
    constexpr int kWidth = 8;
    Block w(v.layout(), core.rows());
    for (int j = 0; j < reach.cols(); j += kWidth) {
      const int width = std::min(kWidth, reach.cols() - j);
      const Block x = whole ? v.block(j, width) : v * tr(rows(coupling, j, width));
      assign(w.local, 0, j, task.pencil.apply_et(x).local);
    }
    assign(w.local, 0, reach.cols(), task.pencil.apply_et(relation.U).local);
    if (missing > 0) assign(w.local, 0, w.cols() - missing, terms.outputs.local);
    root = root_of_gram(std::move(w));
  } else {
    root = identity(core.rows());
    if (!whole)
      assign(root, 0, 0, resized(triangular_factor(copy(tr(coupling))), outside, outside));
  }
  return from_root(comm, [&] { return norm2(root * core * tr(root)); });
}

}  // namespace pdre
