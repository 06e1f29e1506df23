#include "operators/held_states.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "linalg/column.hpp"
#include "linalg/rates.hpp"
#include "linalg/sparse.hpp"
#include "linalg/sparse_builder.hpp"
#include "operators/constraints.hpp"
#include "problem/second_order.hpp"

namespace pdre {
namespace {

// A smaller ratio costs no digits that matter.
constexpr double kLeastRatio = 1e3;

// The largest magnitude in each row and column, without the diagonal.
Block couplings(Mat aij) {
  const Layout layout = Layout::of_rows(aij);
  const Handle<Mat> diagonal = SparseBuilder().add_diagonal(diagonal_of(aij)).matrix(layout);
  const Handle<Mat> rest = combination({{1, aij}, {-1, diagonal}});
  return beside(row_magnitudes(rest, layout), row_magnitudes(explicit_transpose(rest), layout));
}

// How far each state gives way to its neighbours or to its inertia, and 0 if that is above `most`.
Block yields(Mat k, Block inertia, double most) {
  // On plates and beams the errors of X and the gain were 0.1 to 0.4 times the quotients.
  constexpr double kShare = 0.5;
  const Block others = couplings(k), diagonal = diagonal_of(k);
  for (int i = 0; i < inertia.local.rows(); ++i) {
    double& yield = inertia.local(i, 0);
    yield =
        kShare * std::max(yield, norm(rows(others.local, i, 1)) / std::abs(diagonal.local(i, 0)));
    if (!(yield <= most)) yield = 0;
  }
  return inertia;
}

// The size of x in the held rows over that in the others.
double held_share(const Block& x, const Block& free) {
  const double held = agreed(x.comm(), norm(with_rows_scaled(x, complement(free), 1)));
  return held > 0 ? held / agreed(x.comm(), norm(with_rows_scaled(x, free, 1))) : 0;
}

// The T for which the held rows of k T vanish, but for the square of what a penalty yields.
Handle<Mat> equilibrium(Mat k, const Block& free) {
  Block yields = diagonal_of(k);
  for (int i = 0; i < yields.local.rows(); ++i)
    yields.local(i, 0) = free.local(i, 0) > 0 ? 0 : -1 / yields.local(i, 0);
  return SparseBuilder().add(1, scaled(k, yields, free)).add_diagonal(free).matrix(free.layout);
}

// leftᵀa right, with a typical entry on the diagonal of the rows in `filled`.
Handle<Mat> on_free_states(Mat left, Mat a, Mat right, const Block& filled) {
  Handle<Mat> b = sparse_product(explicit_transpose(left), sparse_product(a, right));
  if (same_entries(a, explicit_transpose(a)) && same_entries(left, right))
    b = combination({{0.5, b}, {0.5, explicit_transpose(b)}});
  const double typical = typical_entry(row_magnitudes(b, filled.layout));
  return SparseBuilder()
      .add(1, b)
      .add_diagonal({filled.layout, typical * View(filled.local)})
      .matrix(filled.layout);
}

std::shared_ptr<Handle<Mat>> shared(Handle<Mat> a) {
  return std::make_shared<Handle<Mat>>(std::move(a));
}

}  // namespace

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

std::optional<Elimination> Elimination::of(const ProblemData& problem) {
  const PencilSource& given = problem.source;
  // A structure with a penalty that yields more than the default tolerance is solved as it is.
  // Steps whose held states hardly decay cannot be, so there an error is the lesser evil.
  const double most = problem.axis.discrete ? 1 / kLeastRatio : 1e-6;
  std::optional<Elimination> result;
  if (given.second_order && !given.flipped && problem.whole_state.any()) {
    result = of_structure(problem, most);
  } else if (problem.axis.discrete && given.E && has_entries(*given.A) && has_entries(*given.E)) {
    result = of_steps(given, most);
  }
  if (!result || has_constraints(given)) return std::nullopt;
  // The cost of the penalty's modes goes with the squares of what excites and what sees them.
  for (const Block* ports : {&problem.B, &problem.Ct})
    result->error_ *= 1 + std::pow(held_share(*ports, result->free_), 2);
  if (!(result->error_ <= most)) return std::nullopt;
  const auto restated = [&](const std::shared_ptr<Handle<Mat>>& weight) {
    const Handle<Mat>& t = result->right_;
    return weight ? shared(on_free_states(t, *weight, t, Block(given.layout, 1))) : nullptr;
  };
  result->weights_ = {restated(problem.whole_state.running),
                      restated(problem.whole_state.terminal)};
  return result;
}

Elimination::Elimination(const Block& yields)
    : free_(complement(where_positive(yields))),
      error_(max_over_ranks(yields.comm(), norm1(tr(yields.local)))) {}

std::optional<Elimination> Elimination::of_structure(const ProblemData& problem, double most) {
  const auto& [m, d, k] = *problem.source.second_order;
  const Block springs = diagonal_of(k), squares = with_rows_scaled(springs, diagonal_of(m), -1);
  const Block inertia = entrywise(squares, [bulk = rate_below_gap(squares)](double square) {
    return square > bulk ? bulk / square : kInfinity;
  });
  Elimination result(yields(k, inertia, most));
  if (result.error_ == 0) return std::nullopt;
  const Block free = result.free_, held = complement(free);
  const Handle<Mat> t = equilibrium(k, free);
  result.source_ = first_order_source(on_free_states(t, m, t, held), on_free_states(t, d, t, held),
                                      on_free_states(t, k, t, held));
  const Layout& layout = problem.layout();
  const PetscInt n = free.layout.size();
  result.right_ = SparseBuilder().add(1, t).add(1, t, n, n).matrix(layout);
  result.left_ = Handle<Mat>::share(result.right_);
  result.free_ = stacked(free, complement(held), layout);
  // A weight sees them as an output does, unless it has no more of the penalty than the energy.
  const Block energy = stacked(springs, diagonal_of(m), layout);
  for (const auto& weight : {problem.whole_state.running, problem.whole_state.terminal}) {
    if (!weight) continue;
    const Block shares = with_rows_scaled(diagonal_of(*weight), energy, -1);
    result.error_ *= std::max(held_share(shares, result.free_), 1.0);
  }
  return result;
}

std::optional<Elimination> Elimination::of_steps(const PencilSource& given, double most) {
  // On a heated plate a decay of 6e-6 takes twice the columns, and one of 4e-7 fails.
  constexpr double kEnoughDecay = 3e-6;
  const Handle<Mat> a = as_aij(*given.A), e = as_aij(*given.E);
  const Block before = diagonal_of(a), after = diagonal_of(e);
  Block decays = entrywise(after, [](double entry) { return std::abs(entry); });
  const double bulk = rate_below_gap(decays);
  for (int i = 0; i < decays.local.rows(); ++i) {
    const double decay = 1 + before.local(i, 0) / after.local(i, 0);
    const bool held = decays.local(i, 0) > bulk && decay >= -8 * kEpsilon && decay < kEnoughDecay;
    decays.local(i, 0) = held ? std::max(decay, kEpsilon) : kInfinity;
  }
  if (count_of(entrywise(decays, [](double decay) { return decay < 1; })) == 0) return std::nullopt;
  const Handle<Mat> k = combination({{1, e}, {-1, a}});
  Elimination result(yields(k, decays, most));
  if (result.error_ == 0) return std::nullopt;
  result.right_ = equilibrium(k, result.free_);
  result.left_ = equilibrium(explicit_transpose(k), result.free_);
  result.source_ = given;
  result.source_.A = shared(on_free_states(result.left_, a, result.right_, Block(given.layout, 1)));
  result.source_.E =
      shared(on_free_states(result.left_, e, result.right_, complement(result.free_)));
  if (given.flipped) std::swap(result.left_, result.right_);
  return result;
}

// The terminal cost is made of Z0ᵀE x.
Ports Elimination::ports(const ProblemData& problem, Operator& pencil) const {
  const Block z0 = problem.Z0.cols() > 0 && source_.second_order
                       ? pencil.solve_et(transposed_product(
                             right_, transposed_product(*problem.source.E, problem.Z0)))
                       : problem.Z0;
  return {transposed_product(left_, problem.B), transposed_product(right_, problem.Ct), z0};
}

void Elimination::restate(ProblemData& problem) const {
  problem.source = source_;
  problem.whole_state = weights_;
}

void Elimination::complete(SolutionData& solution, double rtol) const {
  solution.V = product(left_, solution.V);
  // A row of a stiffness matrix sums to a few times its largest entry.
  constexpr double kMargin = 32;
  solution.held_bounds =
      with_rows_scaled(entrywise(row_magnitudes(right_, free_.layout),
                                 [](double yield) { return kMargin * (yield + kEpsilon); }),
                       complement(free_), 1);
  solution.error_estimate = std::max(solution.error_estimate, error_);
  if (error_ <= rtol || !solution.converged()) return;
  solution.reject(formatted(
      "the penalty yields by %.0e, which is more than the tolerance: take a larger one", error_));
}

}  // namespace pdre
