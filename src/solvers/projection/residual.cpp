#include "solvers/projection/residual.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "dense/factor.hpp"
#include "dense/lyapunov.hpp"
#include "dense/random.hpp"

namespace pdre {
namespace {

// Collective. WᵀW for W = [EᵀV·directions, forces], whose columns are of the order of 1.
Matrix gram_of(const Task& task, const OrthonormalBasis& basis, const Matrix& directions,
               const Block& forces) {
  const int count = directions.cols();
  if (basis.euclidean() && !task.problem.source.has_mass()) {
    const Matrix cross = tr(directions) * rows(basis.coordinates(forces), 0, directions.rows());
    return above(beside(outer(tr(directions)), cross), beside(tr(cross), dot(forces, forces)));
  }
  // In pieces, which fit in the memory that the Krylov steps have left.
  constexpr int kWidth = 12;
  std::vector<Block> w;
  for (int j = 0; j < count; j += kWidth) {
    w.push_back(task.pencil.apply_et(basis.columns() *
                                     columns(directions, j, std::min(kWidth, count - j))));
  }
  w.push_back(forces);
  Matrix gram;
  for (const Block& piece : w) {
    const int first = gram.cols();
    gram = resized(gram, first + piece.cols(), first + piece.cols());
    for (int i = 0, row = 0; row < gram.rows(); row += w[i++].cols()) {
      const Matrix products = tr(w[i].local) * piece.local;
      assign(gram, row, first, products);
      assign(gram, first, row, tr(products));
    }
  }
  sum_over_ranks(forces.comm(), gram);
  return gram;
}

// About the directions in which a symmetric matrix is largest, and its values there.
SymmetricEigen dominant_part(const Matrix& a, int count) {
  Matrix q = pseudo_random(a.rows(), std::min(count, a.rows()), 7);
  for (int product = 0; product < 2; ++product) q = orthonormal_columns(a * q);
  const SymmetricEigen part = symmetric_eigen(congruence(q, a));
  return {part.values, q * part.vectors};
}

}  // namespace

// With 𝒜V = V h + U F the residual is Eᵀ(V inside Vᵀ + U F y Vᵀ + V y FᵀUᵀ)E, which is W·core·Wᵀ
// for W = Eᵀ[V·directions, U] and directions that span `inside` and y Fᵀ.
double residual_norm(const Task& task, const Subspace& space, const Projection& projection,
                     const Matrix& y, const Matrix& inside) {
  // What compression leaves inside has about the rank of the defect, and a tail that falls quickly.
  constexpr int kDirections = 32;
  constexpr double kNegligible = 1e-6;  // Each of them costs a pass over the basis.
  const PhaseTimer timer(Phase::project);
  const MPI_Comm comm = task.problem.comm();
  const double size = agreed(comm, norm(y));
  if (!std::isfinite(size) || size == 0) return size;
  Defect defect = projection.defect;
  broadcast(comm, defect.rows);
  broadcast(comm, defect.pole);
  broadcast(comm, defect.distance);
  const std::optional<Block> forces = space.defect_forces(defect.rows.cols(), defect);
  if (!forces) return kNotMeasured;

  const int outside = forces->cols();
  const std::vector<double> lengths = column_norms(*forces);
  Matrix core;
  const Matrix directions = from_root(comm, [&] {
    // The recurrence goes on falling where the residual of V y Vᵀ is that of its rounding errors.
    const Matrix rounding = kEpsilon * (projection.model.equation.A * y);
    Matrix within = rounding + tr(rounding);
    if (!inside.empty()) within = within + inside;
    const Matrix beyond = y * tr(defect.rows);
    const SymmetricEigen part = norm(within) < kNegligible * norm(beyond)
                                    ? SymmetricEigen{{}, Matrix(y.rows(), 0)}
                                    : dominant_part(within, kDirections + 2 * outside);
    const Svd coupling = svd(beyond * diagonal(lengths));
    const int count = part.vectors.cols(), all = count + coupling.u.cols();
    const Matrix weights = coupling.v * diagonal(coupling.values);
    core = resized(diagonal(part.values), all + outside, all + outside);
    assign(core, all, count, weights);
    assign(core, count, all, tr(weights));
    return projection.from_frame(beside(part.vectors, coupling.u));
  });
  const Matrix gram = gram_of(task, space.basis(), directions, with_unit_columns(*forces));
  return from_root(comm, [&] {
    const Matrix root = graded_factor(gram, 0);
    return norm2(tr(root) * core * root);
  });
}

}  // namespace pdre
