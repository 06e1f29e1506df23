#include "krylov/arnoldi.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/mpi.hpp"
#include "core/profile.hpp"
#include "dense/factor.hpp"
#include "dense/random.hpp"

namespace pdre {

Arnoldi::Arnoldi(Operator& pencil, const Block& start)
    : Arnoldi(pencil, pencil.inner_product(), {}, Chains()) {
  restart_from(start);
}

Arnoldi::Arnoldi(Operator& pencil, const InnerProduct& product, std::vector<Block> columns,
                 Chains chains)
    : pencil_(&pencil),
      product_(&product),
      basis_(pencil.layout(), product.metric),
      sketch_(pencil.layout()),
      chains_(std::move(chains)) {
  clean_with(product.restriction);
  if (!product.test_vectors || !pencil.untransposed()) image_.emplace(pencil.layout());
  for (Block& piece : columns) {
    basis_.restore(piece);
    project(std::exchange(piece, Block()));
  }
}

int Arnoldi::append(Block x) {
  const Block fresh = basis_.extend(with_unit_columns(std::move(x)));
  project(fresh);
  return fresh.cols();
}

int Arnoldi::restart_from(const Block& x) {
  const int first = size(), count = append(x);
  if (count > 0) chains_ = {first, count};
  return count;
}

std::vector<int> Arnoldi::expand(const std::vector<double>& poles, double rtol) {
  Chains chains = chains_;
  std::vector<std::size_t> chain_of;
  std::vector<int> widths;
  const auto last_block = [&](std::size_t i) {
    return basis_.columns().block(static_cast<int>(chains.firsts[chain_of[i]]), widths[i]);
  };
  std::vector<ShiftedSystem> systems;
  for (const double pole : poles) {
    const std::size_t chain = std::ranges::find(chains.poles, pole) - chains.poles.begin();
    if (chain == chains.poles.size()) {
      chains.poles.push_back(pole);
      chains.firsts.push_back(chains.start_first);
      chains.counts.push_back(chains.start_count);
    }
    chain_of.push_back(chain);
    widths.push_back(size() < pencil_->layout().size() ? static_cast<int>(chains.counts[chain])
                                                       : 0);
    if (pole != kInfinity)
      systems.push_back({pole, pencil_->apply_et(last_block(widths.size() - 1)), rtol});
  }
  std::vector<Block> solutions = pencil_->solve_each(std::exchange(systems, {}));
  Block x(pencil_->layout(), std::accumulate(widths.begin(), widths.end(), 0));
  for (int i = 0, column = 0, solved = 0; i < std::ssize(poles); column += widths[i++]) {
    const Block next =
        poles[i] == kInfinity ? pencil_->apply(last_block(i)) : std::move(solutions[solved++]);
    assign(x.local, 0, column, next.local);
  }

  std::vector<int> sizes{size()};
  x = basis_.extend(with_unit_columns(std::move(x)), widths);
  for (std::size_t i = 0; i < poles.size(); ++i) {
    chains.firsts[chain_of[i]] = sizes.back();
    chains.counts[chain_of[i]] = widths[i];
    sizes.push_back(sizes.back() + widths[i]);
  }
  chains_ = std::move(chains);
  project(x);
  return {sizes.begin() + 1, sizes.end()};
}

// (M𝒜)ᵀx.
Block Arnoldi::weighted_adjoint(const Block& x) const {
  return pencil_->untransposed()(product_->test_vectors(x));
}

// Borders T and the sketches for the columns that were just appended, with one pass over V and one
// reduction.
void Arnoldi::project(const Block& fresh) {
  const PhaseTimer timer(Phase::project);
  const int k = size(), width = fresh.cols(), first = k - width;
  if (width == 0) return;
  const Panels& v = basis_.columns();
  Block image = product_->tested(pencil_->apply_at(fresh));
  Matrix products;
  if (image_) {
    image_->append(image);
    products = beside(v.local_dot(image.local), image_->local_dot(fresh.local));
  } else {
    products = pencil_->self_adjoint()
                   ? v.local_dot(image.local)
                   : v.local_dot(std::array<View, 2>{image.local, weighted_adjoint(fresh).local});
  }
  const Matrix sketches =
      above(local_sketch(std::move(image)),
            basis_.euclidean() ? sketch_.local(fresh) : local_sketch(product_->metric(fresh)));
  products = above(products, resized(sketches, sketches.rows(), products.cols()));
  sum_over_ranks(fresh.comm(), products);
  broadcast(fresh.comm(), products);

  projected_ = resized(projected_, k, k);
  assign(projected_, 0, first, part(products, 0, 0, k, width));
  assign(projected_, first, 0, tr(part(products, 0, products.cols() - width, first, width)));
  if (!image_ && pencil_->self_adjoint()) symmetrize(projected_);
  constexpr int kRows = RowSketch::kRows;
  sketched_image_ = beside(sketched_image_, part(products, k, 0, kRows, width));
  sketched_basis_ = beside(sketched_basis_, part(products, k + kRows, 0, kRows, width));
}

const Matrix& Arnoldi::gram() const {
  const int known = gram_.rows();
  if (known == size() || basis_.euclidean())
    return known == size() ? gram_ : gram_ = identity(size());
  const Matrix fresh = basis_.columns().dot(basis_.columns().block(known, size() - known));
  gram_ = resized(gram_, size(), size());
  assign(gram_, known, 0, tr(fresh));
  assign(gram_, 0, known, fresh);
  return gram_;
}

Matrix Arnoldi::local_sketch(Block weighted) const {
  return sketch_.local(with_rows_scaled(std::move(weighted), product_->diagonal, -0.5));
}

Matrix Arnoldi::outside(View sketch, View coordinates, int leading_columns) const {
  const int k = leading_columns;
  return columns(sketch, 0, k) - columns(sketched_basis_, 0, k) * part(coordinates, 0, 0, k, k);
}

Matrix Arnoldi::defect_sketch(int leading_columns) const {
  Matrix sketch = outside(sketched_image_, projected_, leading_columns);
  if (!all_finite(sketch)) return sketch;
  // Its rank is that of a block. The spare rows hold the largest errors of the solves.
  constexpr int kSpareRows = 4;
  const Matrix factor = compress_factor(tr(sketch), 0);
  return copy(tr(columns(factor, 0, std::min(factor.cols(), block_size() + kSpareRows))));
}

Matrix Arnoldi::generic_probes(int leading_columns) const {
  constexpr int kOversampling = 1;
  return pseudo_random(leading_columns, block_size() + kOversampling, 1);
}

Arnoldi::Relation Arnoldi::relation(View probes) const {
  const PhaseTimer timer(Phase::project);
  const int k = probes.rows;
  const Panels& v = basis_.columns();
  const View t = part(projected_, 0, 0, k, k);
  Block defect = pencil_->apply(v * probes);
  v.add_product(defect, -1, t * probes);
  Block u =
      OrthonormalBasis(v.layout(), basis_.metric()).extend(with_unit_columns(std::move(defect)));
  if (u.cols() == 0) return {u, Matrix(0, k)};
  // Fᵀ = (𝒜V)ᵀMU − TᵀVᵀMU. The second term matters where U is rounding noise.
  const Block weighted = product_->weighted(u);
  Matrix products =
      image_ ? beside(image_->local_dot(u.local), v.local_dot(weighted.local))
             : v.local_dot(std::array<View, 2>{weighted_adjoint(u).local, weighted.local});
  sum_over_ranks(u.comm(), products);
  Matrix f = copy(tr(part(products, 0, 0, k, u.cols())));
  add_product(f, -1, tr(part(products, 0, u.cols(), k, u.cols())), t);
  return {std::move(u), std::move(f)};
}

}  // namespace pdre
