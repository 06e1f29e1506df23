#include "problem/initial_value.hpp"

#include <algorithm>
#include <cmath>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "core/text.hpp"
#include "dense/factor.hpp"
#include "linalg/orthonormal_basis.hpp"
#include "problem/weights.hpp"

namespace pdre {
namespace {

constexpr int kProbes = 16;
// Each column of Z0 widens every Krylov block. A small problem can afford the whole space.
constexpr int kWholeSpace = 3000;
constexpr int kLargestRank = 500;

// X0 may be spread over the ranks in another way than A.
Block product_with(Mat x0, const Block& x) {
  Handle<Vec> in, out;
  check(MatCreateVecs(x0, in.out(), out.out()));
  PetscInt local = 0;
  check(VecGetLocalSize(in, &local));
  const Layout input_layout(x.comm(), local, x.layout.size());
  Block result(x.layout, x.cols());
  int j = 0;
  map_columns(to_block(as_mat(x), input_layout), [&](Vec column, Vec) {
    check(MatMult(x0, column, out));
    assign(result.local, 0, j++, to_block(out, x.layout).local);
  });
  return result;
}

void require_symmetric(Mat x0, const Layout& layout) {
  const Block probes = signed_random_block(layout, kProbes, 21), image = product_with(x0, probes);
  const std::vector<double> norms = column_norms(image);
  if (!std::isfinite(norm(View(norms.data(), 1, kProbes, 1)))) {
    throw InputError("X0 contains NaN or Inf");
  }
  const Matrix sketch = dot(probes, image);
  on_root(layout.comm(), [&] {
    const double asymmetry = norm(sketch - tr(sketch));
    if (asymmetry <= kRoundingDefect * norm(sketch)) return;
    throw InputError(
        formatted("X0 is not symmetric: X0 - X0' is %.1e of its size", asymmetry / norm(sketch)));
  });
}

OrthonormalBasis range_of(Mat x0, const Layout& layout) {
  OrthonormalBasis range(layout);
  for (int seed = 22;; ++seed) {
    const Block image = product_with(x0, signed_random_block(layout, kProbes, seed));
    if (range.extend(with_unit_columns(image)).cols() == 0) return range;
    if (layout.size() > kWholeSpace && range.size() > kLargestRank) {
      throw InputError(text("X0 has a rank above ", kLargestRank,
                            ", and pdre needs a solution of low rank. Give a thin factor as Z0"));
    }
  }
}

Matrix core_factor(Matrix core) {
  symmetrize(core);
  SymmetricEigen eigen = symmetric_eigen(core);
  if (eigen.values.back() < -kRoundingDefect * eigen.values.front()) {
    throw InputError(text("X0 is not positive semidefinite: its eigenvalues range from ",
                          eigen.values.back(), " to ", eigen.values.front()));
  }
  // The negative eigenvalues show how large the noise among the positive ones is.
  const double noise = std::max(4 * kEpsilon * eigen.values.front(),
                                std::min(-2 * eigen.values.back(), 1e-13 * eigen.values.front()));
  std::erase_if(eigen.values, [noise](double value) { return value <= noise; });
  for (double& value : eigen.values) value = std::sqrt(value);
  return columns(eigen.vectors, 0, static_cast<int>(eigen.values.size())) * diagonal(eigen.values);
}

}  // namespace

Block factor_initial_value(Mat x0, const Layout& layout) {
  require_symmetric(x0, layout);
  const OrthonormalBasis range = range_of(x0, layout);
  if (range.size() == 0) return {layout, 0};
  const Block q = range.columns().block(0, range.size());
  const Matrix core = dot(q, product_with(x0, q));
  return q * from_root(layout.comm(), [&] { return core_factor(core); });
}

}  // namespace pdre
