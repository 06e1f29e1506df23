#include "operators/held_states.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "linalg/column.hpp"
#include "linalg/rates.hpp"
#include "linalg/sparse.hpp"
#include "linalg/sparse_builder.hpp"
#include "operators/mass_solver.hpp"

namespace pdre {
namespace {

// The part of k that holds the states of the mask. A penalty on the integral over a boundary is a
// multiple of its mass matrix, which is over a quarter of its diagonal for the usual elements. The
// block of a stiff joint or of a good conductor is singular, and holds nothing.
Handle<Mat> holding_part(Mat k, const Block& mask) {
  constexpr double kLeastShare = 0.02;
  const Block diagonal = with_rows_scaled(diagonal_of(k), mask, 1);
  const double sign = agreed(mask.comm(), dot(mask, diagonal)(0, 0)) < 0 ? -1 : 1;
  Handle<Mat> block = scaled(k, mask, mask);
  const Handle<Mat> excess =
      SparseBuilder()
          .add(sign / 2, combination({{1, block}, {1, explicit_transpose(block)}}))
          .add_diagonal({mask.layout, -sign * kLeastShare * View(diagonal.local)})
          .add_diagonal(complement(mask))
          .matrix(mask.layout);
  if (is_positive_definite(excess)) return block;
  return SparseBuilder().add_diagonal(diagonal).matrix(mask.layout);
}

}  // namespace

Block penalty_ratios(Mat k, const Block& masses) {
  constexpr double kLeastRatio = 1e2;  // A smaller one costs no digits that matter.
  const Layout& layout = masses.layout;
  const Block springs = diagonal_of(k), rates = with_rows_scaled(springs, masses, -1);
  const double bulk = rate_below_gap(rates);
  // The smallest cells of a graded mesh say nothing about the others.
  const double usual = std::min(bulk, 4 * typical_entry(rates));
  Block ratios = entrywise(
      rates, [&](double rate) { return rate > bulk && std::isfinite(rate) ? rate / usual : 0; });
  if (count_of(where_positive(ratios)) == 0) return {layout, 0};
  const Handle<Mat> rest = combination({{1, k}, {-1, holding_part(k, where_positive(ratios))}});
  const Block ties =
      beside(row_magnitudes(rest, layout), row_magnitudes(explicit_transpose(rest), layout));
  for (int i = 0; i < layout.local_rows(); ++i) {
    double& ratio = ratios.local(i, 0);
    ratio = std::min(ratio, std::abs(springs.local(i, 0)) / norm(rows(ties.local, i, 1)));
    if (ratio < kLeastRatio) ratio = 0;
  }
  return count_of(where_positive(ratios)) > 0 ? ratios : Block(layout, 0);
}

// A large mass stands in A as in E, and is no penalty.
Block step_ratios(Mat a, Mat e) {
  const Block after = diagonal_of(e);
  Block ratios = penalty_ratios(e, entrywise(after, [](double v) { return v < 0 ? -1 : 1; }));
  if (ratios.cols() == 0) return ratios;
  const Block factors = with_rows_scaled(diagonal_of(a), after, -1);
  ratios = with_rows_scaled(ratios, entrywise(factors, [](double v) { return v < 0.5; }), 1);
  return norm(ratios) > 0 ? ratios : Block(after.layout, 0);
}

}  // namespace pdre
