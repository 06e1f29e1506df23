#include "krylov/arnoldi.hpp"

#include <cmath>

#include "core/mpi.hpp"
#include "core/profile.hpp"
#include "dense/random.hpp"

namespace pdre {

Arnoldi::Arnoldi(Operator& pencil)
    : pencil_(&pencil),
      basis_(pencil.layout(), pencil.inner_product().metric),
      sketch_(pencil.layout()),
      sketched_image_(RowSketch::kRows, 0),
      sketched_basis_(RowSketch::kRows, 0) {
  if (!pencil.self_adjoint() && !(pencil.inner_product().test_vectors && pencil.untransposed())) {
    image_.emplace(pencil.layout());
  }
}

Arnoldi::Arnoldi(Operator& pencil, const Block& start) : Arnoldi(pencil) { restart_from(start); }

Arnoldi::Arnoldi(Operator& pencil, std::vector<Block> saved_columns, const Matrix& saved_chains)
    : Arnoldi(pencil) {
  for (Block& piece : saved_columns) {
    basis_.restore(piece);
    project(piece);
    piece = Block();
  }
  const auto range = [&](int row) {
    return Range{static_cast<int>(saved_chains(row, 1)), static_cast<int>(saved_chains(row, 2))};
  };
  start_ = range(0);
  for (int row = 1; row < saved_chains.rows(); ++row) chains_[saved_chains(row, 0)] = range(row);
}

Matrix Arnoldi::chains() const {
  const auto row = [](double pole, Range range) {
    return Matrix{{pole, static_cast<double>(range.first), static_cast<double>(range.count)}};
  };
  Matrix table = row(0, start_);
  for (const auto& [pole, range] : chains_) table = above(table, row(pole, range));
  return table;
}

int Arnoldi::restart_from(const Block& x) {
  const Range added = append(x);
  if (added.count > 0) {
    start_ = added;
    chains_.clear();
  }
  return added.count;
}

int Arnoldi::expand(double pole) {
  const auto chain = chains_.find(pole);
  const Range last = chain == chains_.end() ? start_ : chain->second;
  if (last.count == 0 || size() == pencil_->layout().size()) return 0;
  const Block v = basis_.columns().block(last.first, last.count);
  const Range added =
      append(pole == kInfinity ? pencil_->solve_et(pencil_->apply_at(v))
                               : pencil_->solve_shifted(pole, pencil_->apply_et(v)));
  chains_[pole] = added;
  return added.count;
}

Arnoldi::Range Arnoldi::append(Block x) {
  const int first = size();
  if (x.cols() == 0) return {first, 0};
  const Block fresh = basis_.extend(with_unit_columns(std::move(x)));
  project(fresh);
  return {first, fresh.cols()};
}

Block Arnoldi::weighted(const Block& x) const {
  return basis_.euclidean() ? x : basis_.metric()(x);
}

Block Arnoldi::weighted_operator(const Block& x) const {
  return pencil_->inner_product().tested(pencil_->apply_at(x));
}

Block Arnoldi::weighted_adjoint(const Block& x) const {
  if (pencil_->self_adjoint()) return weighted_operator(x);
  return pencil_->untransposed()(pencil_->inner_product().test_vectors(x));
}

Matrix Arnoldi::local_sketch(const Block& weighted_x) const {
  return sketch_.local(with_rows_scaled(weighted_x, pencil_->inner_product().diagonal, -0.5));
}

// Borders T, VᵀV and the sketches for the columns that were just appended, with one pass over V and
// one reduction.
void Arnoldi::project(const Block& fresh) {
  const PhaseTimer timer(Phase::project);
  const int k = size(), width = fresh.cols(), first = k - width;
  if (width == 0) return;
  const bool by_adjoint = !image_ && !pencil_->self_adjoint(), with_gram = !basis_.euclidean();
  const Block image = weighted_operator(fresh);
  Matrix right = resized(image.local, image.local.rows(), width * (1 + by_adjoint + with_gram));
  if (by_adjoint) assign(right, 0, width, weighted_adjoint(fresh).local);
  if (with_gram) assign(right, 0, right.cols() - width, fresh.local);
  Matrix products = basis_.columns().local_dot(right);
  if (image_) {
    image_->append(image);
    products = beside(products, image_->local_dot(fresh.local));
  }
  const int row_part = image_ ? right.cols() : by_adjoint ? width : 0;
  const Matrix sketches =
      above(local_sketch(image), with_gram ? local_sketch(weighted(fresh)) : local_sketch(fresh));
  products = above(products, resized(sketches, sketches.rows(), products.cols()));
  sum_over_ranks(fresh.comm(), products);
  broadcast(fresh.comm(), products);

  const auto border = [&](Matrix& square, int column_part, int transposed_row_part) {
    square = resized(square, k, k);
    assign(square, first, 0, tr(part(products, 0, transposed_row_part, k, width)));
    assign(square, 0, first, part(products, 0, column_part, k, width));
  };
  border(projected_, 0, row_part);
  if (with_gram) border(gram_, right.cols() - width, right.cols() - width);
  constexpr int kRows = RowSketch::kRows;
  sketched_image_ = beside(sketched_image_, part(products, k, 0, kRows, width));
  sketched_basis_ = beside(sketched_basis_, part(products, k + kRows, 0, kRows, width));
}

Matrix Arnoldi::defect_sketch(int leading_columns) const {
  const int k = leading_columns;
  const View sketched_basis = columns(sketched_basis_, 0, k);
  Matrix sketch = copy(columns(sketched_image_, 0, k));
  add_product(sketch, -1, sketched_basis, part(projected_, 0, 0, k, k));
  // V has orthonormal columns, so its sketch shows what M does to a norm.
  const double stretch = norm(sketched_basis);
  if (stretch > 0) scale(sketch, std::sqrt(k) / stretch);
  return sketch;
}

Block Arnoldi::defect(View c) const {
  const PhaseTimer timer(Phase::project);
  const Panels& v = basis_.columns();
  Block result = pencil_->solve_et(pencil_->apply_at(v * c));
  v.add_product(result, -1, part(projected_, 0, 0, c.rows, c.rows) * c);
  return result;
}

Matrix Arnoldi::generic_probes(int leading_columns) const {
  constexpr int kOversampling = 1;
  return pseudo_random(leading_columns, block_size() + kOversampling, 1);
}

Arnoldi::Relation Arnoldi::relation(View probes) const {
  const PhaseTimer timer(Phase::project);
  const int k = probes.rows;
  const Panels& v = basis_.columns();
  OrthonormalBasis outside(v.layout(), basis_.metric());
  Block u = outside.extend(with_unit_columns(defect(probes)));
  if (u.cols() == 0) return {u, Matrix(0, k)};
  // Fᵀ = (𝒜V)ᵀMU − TᵀVᵀMU. The second term matters where U is rounding noise.
  Matrix products =
      beside(image_ ? image_->local_dot(u.local) : v.local_dot(weighted_adjoint(u).local),
             v.local_dot(weighted(u).local));
  sum_over_ranks(u.comm(), products);
  Matrix f = copy(tr(part(products, 0, 0, k, u.cols())));
  add_product(f, -1, tr(part(products, 0, u.cols(), k, u.cols())), part(projected_, 0, 0, k, k));
  return {std::move(u), std::move(f)};
}

}  // namespace pdre
