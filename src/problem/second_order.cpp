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

PencilSource with_structure(PencilSource source) {
  const Layout& layout = source.layout;
  if (source.second_order || source.pencil || source.G || layout.size() % 2 != 0 ||
      !has_entries(*source.A) || (source.E && !has_entries(*source.E)))
    return source;
  Handle<Mat> a = as_aij(*source.A), e = source.E ? as_aij(*source.E) : sparse_identity(layout);
  const PetscInt n = layout.size() / 2, first = layout.first_row();
  const auto nonzeros = [](Mat matrix, PetscInt i) {
    SparseRow row = row_of(matrix, i);
    std::erase_if(row, [](const auto& entry) { return entry.second == 0; });
    return row;
  };
  bool fits = true;
  for (PetscInt i = first; fits && i < first + layout.local_rows(); ++i) {
    const SparseRow of_e = nonzeros(e, i);
    fits = i < n ? of_e == SparseRow{{i, 1.0}} && nonzeros(a, i) == SparseRow{{n + i, 1.0}}
                 : !of_e.empty() && of_e.front().first >= n;
  }
  if (on_any_rank(layout.comm(), !fits)) return source;

  SparseBuilder mass;
  for (PetscInt i = std::max(first, n); i < first + layout.local_rows(); ++i) {
    for (const auto& [j, value] : nonzeros(e, i)) mass.add(i - n, j - n, value);
  }
  PencilSource structure = source;
  structure.E = std::make_shared<Handle<Mat>>(std::move(e));
  structure.second_order = std::make_shared<const SecondOrder>(
      SecondOrder{mass.matrix(Layout(layout.comm(), PETSC_DECIDE, n)), {}, {}});
  structure = with_a(std::move(structure), std::move(a));
  return is_symmetric(structure.second_order->K) ? structure : source;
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
