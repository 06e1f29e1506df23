#include "operators/held_states.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "linalg/column.hpp"
#include "linalg/sparse.hpp"
#include "linalg/sparse_builder.hpp"

namespace pdre {
namespace {

// A smaller ratio costs no digits that matter.
constexpr double kLeastRatio = 1e3;

bool is_huge_on(const Block& mask, const Block& ports) {
  constexpr double kMostAboveOthers = 10;
  return agreed(mask.comm(),
                norm(with_rows_scaled(ports, mask, 1)) >
                    kMostAboveOthers * norm(with_rows_scaled(ports, complement(mask), 1)));
}

}  // namespace

Block couplings(Mat aij) {
  const Layout layout = Layout::of_rows(aij);
  const Handle<Mat> diagonal = SparseBuilder().add_diagonal(diagonal_of(aij)).matrix(layout);
  const Handle<Mat> rest = combination({{1, aij}, {-1, diagonal}});
  return beside(row_magnitudes(rest, layout), row_magnitudes(explicit_transpose(rest), layout));
}

// A large mass stands in A as in E, and is no penalty.
Block penalty_ratios(Mat a, Mat e) {
  const Block before = diagonal_of(a), after = diagonal_of(e);
  const Layout& layout = after.layout;
  Block ratios = entrywise(after, [](double entry) { return std::abs(entry); });
  const double typical = typical_entry(ratios);
  for (int i = 0; i < layout.local_rows(); ++i) {
    double& size = ratios.local(i, 0);
    if (!(size > kLeastRatio * typical && before.local(i, 0) / after.local(i, 0) < 0.5)) size = 0;
  }
  if (count_of(where_positive(ratios)) == 0) return {layout, 0};
  const Block others = beside(couplings(a), couplings(e));
  for (int i = 0; i < layout.local_rows(); ++i) {
    double& ratio = ratios.local(i, 0);
    ratio /= std::max(norm1(rows(others.local, i, 1)), typical);
    if (ratio < kLeastRatio) ratio = 0;
  }
  return count_of(where_positive(ratios)) > 0 ? ratios : Block(layout, 0);
}

Block input_ratios(Mat a, const Block& B) {
  Block ratios = penalty_ratios(SparseBuilder().matrix(B.layout), a);  // As for a step from zero.
  if (ratios.cols() == 0) return ratios;
  const double others =
      agreed(B.comm(), norm(with_rows_scaled(B, complement(where_positive(ratios)), 1)));
  for (int i = 0; i < B.layout.local_rows(); ++i) {
    const double input = norm(rows(B.local, i, 1));
    double& ratio = ratios.local(i, 0);
    ratio = input > kLeastRatio * others ? std::min(ratio, input / others) : 0;
  }
  return count_of(where_positive(ratios)) > 0 ? ratios : Block(B.layout, 0);
}

// A row of a stiffness matrix sums to a few times its largest entry.
Block held_bounds(const Block& yields, const Block& held) {
  constexpr double kMargin = 32;
  return with_rows_scaled(
      entrywise(yields, [](double yield) { return kMargin * (yield + kEpsilon); }), held, 1);
}

std::optional<DecayingModel> with_decaying_held_states(const PencilSource& source, const Block& B,
                                                       const Block& Ct, double rtol) {
  // The gain changes by a tenth of the decay on a heated plate, and only for the held states. Below
  // 1e-6 the search for unstable modes begins to mistake them. At 3e-8 the rounding errors of their
  // cost exceed any tolerance that asks for less.
  const double wanted = std::clamp(3 * rtol, 3e-8, 1e-6);
  if (!source.A || !source.E || !has_entries(*source.A) || !has_entries(*source.E))
    return std::nullopt;
  const Handle<Mat> a = as_aij(*source.A), e = as_aij(*source.E);
  const Block ratios = penalty_ratios(a, e);
  if (ratios.cols() == 0) return std::nullopt;
  const Block before = diagonal_of(a), after = diagonal_of(e);
  Block change(source.layout, 1), changed = change;
  for (int i = 0; i < source.layout.local_rows(); ++i) {
    if (ratios.local(i, 0) == 0) continue;
    const double decay = 1 + before.local(i, 0) / after.local(i, 0);
    if (decay < -8 * kEpsilon || decay >= wanted) continue;
    change.local(i, 0) = (wanted - decay) * after.local(i, 0);
    changed.local(i, 0) = 1;
  }
  if (count_of(changed) == 0 || is_huge_on(changed, B) || is_huge_on(changed, Ct))
    return std::nullopt;
  const Handle<Mat> diagonal = SparseBuilder().add_diagonal(change).matrix(source.layout);
  PencilSource result = source;
  result.A = std::make_shared<Handle<Mat>>(combination({{1, a}, {1, diagonal}}));
  const Block yields = entrywise(ratios, [](double ratio) { return ratio > 0 ? 1 / ratio : 0; });
  return DecayingModel{std::move(result), held_bounds(yields, changed)};
}

}  // namespace pdre
