// Static condensation (Guyan, AIAA J. 3, 1965) of the displacements that a penalty holds.

#include "operators/elimination.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "linalg/column.hpp"
#include "linalg/rates.hpp"
#include "linalg/sparse.hpp"
#include "linalg/sparse_builder.hpp"
#include "operators/constraints.hpp"
#include "operators/held_states.hpp"
#include "problem/second_order.hpp"

namespace pdre {
namespace {

// A penalty that yields more than the default tolerance stays in the model.
constexpr double kLargestYield = 1e-6;

// How far each displacement gives way to its neighbours or to its inertia. 0 if it is not held.
Block yields(Mat k, Mat m) {
  // On plates and beams the errors of X and the gain were 0.1 to 0.4 times the quotients.
  constexpr double kShare = 0.5;
  const Block others = couplings(k), springs = diagonal_of(k);
  Block result = with_rows_scaled(springs, diagonal_of(m), -1);
  const double bulk = rate_below_gap(result);
  for (int i = 0; i < result.local.rows(); ++i) {
    double& entry = result.local(i, 0);
    const double yield =
        kShare * std::max(bulk / entry, norm(rows(others.local, i, 1)) / springs.local(i, 0));
    entry = entry > bulk && yield <= kLargestYield ? yield : 0;
  }
  return result;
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

// tᵀa t, with a typical entry on the diagonal of the rows in `filled`.
Handle<Mat> on_free_states(Mat t, Mat a, const Block& filled) {
  Handle<Mat> b = sparse_product(explicit_transpose(t), sparse_product(a, t));
  if (same_entries(a, explicit_transpose(a)))
    b = combination({{0.5, b}, {0.5, explicit_transpose(b)}});
  const double typical = typical_entry(row_magnitudes(b, filled.layout));
  return SparseBuilder()
      .add(1, b)
      .add_diagonal({filled.layout, typical * View(filled.local)})
      .matrix(filled.layout);
}

}  // namespace

std::optional<Elimination> Elimination::of(const ProblemData& problem) {
  const PencilSource& given = problem.source;
  if (!given.second_order || given.flipped || !problem.whole_state.any() || problem.terms.any())
    return std::nullopt;
  const auto& [m, d, k] = *given.second_order;
  const Block gives = yields(k, m), free = complement(where_positive(gives));
  double error = max_over_ranks(gives.comm(), norm1(tr(gives.local)));
  if (error == 0 || has_constraints(given)) return std::nullopt;

  // A weight sees the held states as an output does, unless it has no more of the penalty than the
  // energy. One without the penalty has a share of about `error` in their springs.
  const Layout& layout = problem.layout();
  const Block both = stacked(free, free, layout),
              springs = stacked(complement(free), Block(free.layout, 1), layout);
  const Block energy = stacked(diagonal_of(k), diagonal_of(m), layout);
  bool has_penalty = false;
  for (const auto& weight : {problem.whole_state.running, problem.whole_state.terminal}) {
    if (!weight) continue;
    const Block shares = with_rows_scaled(diagonal_of(*weight), energy, -1);
    const double of_springs = norm(with_rows_scaled(shares, springs, 1));
    has_penalty |= agreed(layout.comm(), of_springs > std::sqrt(error) * norm(shares));
    error *= std::max(held_share(shares, both), 1.0);
  }
  // The cost of the penalty's modes goes with the squares of what excites and what sees them.
  for (const Block* ports : {&problem.B, &problem.Ct})
    error *= 1 + std::pow(held_share(*ports, both), 2);
  if (!has_penalty || !(error <= kLargestYield)) return std::nullopt;
  return Elimination(problem, free, error);
}

Elimination::Elimination(const ProblemData& problem, const Block& free, double error)
    : error_(error) {
  const auto& [m, d, k] = *problem.source.second_order;
  const Layout& layout = problem.layout();
  const Block held = complement(free);
  const Handle<Mat> t = equilibrium(k, free);
  source_ = first_order_source(on_free_states(t, m, held), on_free_states(t, d, held),
                               on_free_states(t, k, held));
  const PetscInt n = free.layout.size();
  t_ = SparseBuilder().add(1, t).add(1, t, n, n).matrix(layout);
  held_bounds_ = held_bounds(row_magnitudes(t_, layout), stacked(held, held, layout));
  const auto restated = [&](const std::shared_ptr<Handle<Mat>>& weight) {
    return weight ? std::make_shared<Handle<Mat>>(on_free_states(t_, *weight, Block(layout, 1)))
                  : nullptr;
  };
  weights_ = {restated(problem.whole_state.running), restated(problem.whole_state.terminal)};
}

// The terminal cost is made of Z0ᵀE x.
Ports Elimination::ports(const ProblemData& problem, Operator& pencil) const {
  const Block z0 = problem.Z0.cols() > 0
                       ? pencil.solve_et(transposed_product(
                             t_, transposed_product(*problem.source.E, problem.Z0)))
                       : problem.Z0;
  return {transposed_product(t_, problem.B), transposed_product(t_, problem.Ct), z0};
}

void Elimination::restate(ProblemData& problem) const {
  problem.source = source_;
  problem.whole_state = weights_;
}

void Elimination::complete(SolutionData& solution, double rtol) const {
  solution.V = product(t_, solution.V);
  solution.held_bounds = held_bounds_;
  solution.error_estimate = std::max(solution.error_estimate, error_);
  if (error_ <= rtol || !solution.converged()) return;
  solution.reject(formatted(
      "the penalty yields by %.0e, which is more than the tolerance: take a larger one", error_));
}

}  // namespace pdre
