#include "problem/second_order.hpp"

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "linalg/column.hpp"
#include "linalg/sparse.hpp"
#include "linalg/sparse_builder.hpp"
#include "problem/matrix_checks.hpp"

namespace pdre {

PencilSource first_order_source(Mat M, Mat damping, Mat K) {
  const Layout half = Layout::of_rows(M);
  const PetscInt n = half.size();
  const auto copied = [&](Mat a) {
    return a != nullptr ? SparseBuilder().add(1, a).matrix(half) : SparseBuilder().matrix(half);
  };
  const auto model = std::make_shared<const SecondOrder>(
      SecondOrder{.M = copied(M), .D = copied(damping), .K = copied(K)});

  PencilSource source;
  source.layout = Layout(half.comm(), PETSC_DECIDE, 2 * n);
  source.second_order = model;
  SparseBuilder a, e;
  for (PetscInt i = half.first_row(); i < half.first_row() + half.local_rows(); ++i) {
    a.add(i, n + i, 1);
  }
  a.add(-1, model->K, n, 0).add(-1, model->D, n, n);
  e.add_diagonal(ones(half)).add(1, model->M, n, n);
  source.A = std::make_shared<Handle<Mat>>(a.matrix(source.layout));
  source.E = std::make_shared<Handle<Mat>>(e.matrix(source.layout));
  return source;
}

PencilSource with_a(PencilSource source, Handle<Mat> a) {
  source.A = std::make_shared<Handle<Mat>>(std::move(a));
  if (!source.second_order) return source;
  const Layout half = Layout::of_rows(source.second_order->M);
  const PetscInt n = half.size(), first = source.layout.first_row();
  SparseBuilder stiffness, damping;
  for (PetscInt i = std::max(first, n); i < first + source.layout.local_rows(); ++i) {
    for (const auto& [j, value] : row_of(*source.A, i))
      (j < n ? stiffness : damping).add(i - n, j % n, -value);
  }
  source.second_order = std::make_shared<const SecondOrder>(
      SecondOrder{.M = Handle<Mat>::share(source.second_order->M),
                  .D = damping.matrix(half),
                  .K = stiffness.matrix(half)});
  return source;
}

Block stacked(const Block& first, const Block& second, const Layout& layout) {
  Block result(layout, std::max(first.cols(), second.cols()));
  for (const Block* half : {&first, &second}) {
    if (half->cols() == 0) continue;
    const PetscInt shift = half == &second ? half->layout.size() : 0;
    add_scaled(result.local, 1, row_shift(half->layout, layout, shift)(*half).local);
  }
  return result;
}

Block checked_inputs(const char* name, Mat b, const PencilSource& source) {
  if (!source.second_order) return checked_block(name, b, source.layout);
  const Layout half = Layout::of_rows(source.second_order->M);
  return stacked({half, 0}, checked_block(name, b, half), source.layout);
}

Block checked_performance_outputs(Mat cz, const PencilSource& source) {
  PetscInt width = 0;
  if (cz != nullptr) check(MatGetSize(cz, nullptr, &width));
  if (!source.second_order || width == source.layout.size())
    return checked_block("Cz", cz, source.layout, true);
  const Layout half = Layout::of_rows(source.second_order->M);
  return stacked(checked_block("Cz", cz, half, true), {half, 0}, source.layout);
}

}  // namespace pdre
