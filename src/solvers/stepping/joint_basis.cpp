#include "solvers/stepping/joint_basis.hpp"

#include <algorithm>

#include "dense/factor.hpp"
#include "dense/lyapunov.hpp"
#include "solvers/stepping/error_measures.hpp"
#include "solvers/stepping/snapshots.hpp"

namespace pdre::stepping {
namespace {

// Of the tolerance, as for the last compression of the steps.
constexpr double kShare = 0.02;
// Beyond this condition number, coordinates in V would cost X more digits than they leave it.
constexpr double kLargestCondition = 1e4;
// As in RelativeError. Compression cannot tell what lies below.
constexpr double kLeastGain = 1e-8;

// Orthonormal columns that equal V·coefficients.
struct Orthonormalised {
  Block columns;
  Matrix coefficients;
};

Orthonormalised orthonormalised(const Block& V) {
  if (V.cols() == 0) return {V, {}};
  Span span(Block(V.layout, 0));
  double lost = 0;
  const Matrix r = span.cover(with_unit_columns(V), identity(V.cols()), 0, lost);
  const std::vector<double> scales = reciprocals(column_norms(V));
  Matrix rotation, coefficients;
  on_root(V.comm(), [&] {
    const Svd parts = svd(r);
    std::vector<double> inverses;
    for (const double value : parts.values) {
      if (value * kLargestCondition > parts.values.front()) inverses.push_back(1 / value);
    }
    const int rank = static_cast<int>(inverses.size());
    rotation = copy(columns(parts.u, 0, rank));
    coefficients = diagonal(scales) * columns(parts.v, 0, rank) * diagonal(inverses);
  });
  return {span.columns() * agreed(V.comm(), rotation), agreed(V.comm(), coefficients)};
}

}  // namespace

void add_reduced_model(SolutionData& stepped, const SolutionData& projected, const Task& task) {
  const MPI_Comm comm = stepped.V.comm();
  const Orthonormalised first = orthonormalised(projected.V);
  const RelativeError relative(task.problem.B, kLeastGain);
  Snapshots moved(first.columns);
  for (int i = 0; i < std::ssize(stepped.times); ++i) {
    const Ldlt X{stepped.V, from_root(comm, [&] { return stepped.Y[i]; })};
    moved.add(stepped.times[i], X, relative.unit(X), 0, kShare * task.options.rtol);
  }
  const int rank = first.columns.cols(), size = moved.basis.size(), added = size - rank;
  stepped.V = beside(projected.V, moved.basis.columns().block(rank, added));
  on_root(comm, [&] {
    Matrix change = resized(first.coefficients, stepped.V.cols(), size);
    assign(change, projected.V.cols(), rank, identity(added));
    stepped.Y = Series();
    for (int i = 0; i < moved.cores.size(); ++i)
      stepped.Y.push_back(congruence(tr(change), resized(moved.cores[i], size, size)));
  });
  stepped.error_estimate += moved.largest_error();
  stepped.early_error_estimate = projected.early_error_estimate;
  stepped.model = projected.model;
  Matrix& compression = stepped.model->compression;
  compression = resized(compression, compression.rows(), stepped.V.cols());
}

}  // namespace pdre::stepping
