#include "driver/renumbering.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "linalg/column.hpp"
#include "linalg/partition.hpp"
#include "linalg/sparse.hpp"
#include "operators/solver_defaults.hpp"
#include "problem/second_order.hpp"

namespace pdre {
namespace {

// Fewer rows stay in the caches, and their messages cost no more than the latency.
constexpr PetscInt kFewRows = 4000;
// A partition's ragged borders have 1.3 times the ghosts of cubes, and have to be clearly better.
constexpr double kTolerableGhosts = 1.8;

// The matrix of the model that has the most entries. Null if one is matrix-free.
Handle<Mat> graph_of(const PencilSource& source) {
  std::vector<Handle<Mat>> matrices;
  if (const auto& model = source.second_order) {
    for (const Mat a : {model->K.get(), model->M.get(), model->D.get()})
      matrices.push_back(Handle<Mat>::share(a));
  } else if (source.A && has_entries(*source.A) && (!source.E || has_entries(*source.E))) {
    matrices.push_back(as_aij(*source.A));
    if (source.E) matrices.push_back(as_aij(*source.E));
  }
  if (matrices.empty()) return {};
  return std::move(*std::ranges::max_element(matrices, {}, entry_count));
}

// Cubes in d dimensions have 2d (p^(1/d) − 1) n^(1 − 1/d) ghosts. The cost of a factorization
// grows with their cube for any n, while a partition takes a fixed small share of a solve.
bool has_many_ghosts(Mat a, double ghosts) {
  const Layout layout = Layout::of_rows(a);
  const auto exceeds_cubes = [&](double d) {
    return ghosts > kTolerableGhosts * 2 * d * (std::pow(size_of(layout.comm()), 1 / d) - 1) *
                        std::pow(layout.size(), 1 - 1 / d);
  };
  return exceeds_cubes(2) && (exceeds_cubes(3) || graph_dimension(a, layout) < 3);
}

std::optional<RowPermutation> better_order(Mat graph) {
  if (graph == nullptr) return std::nullopt;
  const auto [ghosts, scattered, balanced] = locality_of(graph);
  const bool badly_split = !balanced || has_many_ghosts(graph, ghosts);
  std::optional<RowPermutation> parts = badly_split ? partition(graph) : std::nullopt;
  if (!scattered) return parts;
  if (!parts) return local_order(graph);
  return RowPermutation(parts->from(),
                        local_order(parts->rows_and_columns_of(graph))(parts->sources()));
}

// The state of a second-order model stays [q; q'].
RowPermutation states_of(const RowPermutation& nodes, const PencilSource& source) {
  if (!source.second_order) return {nodes.from(), nodes.sources()};
  const auto n = static_cast<double>(nodes.from().size());
  const Block velocities = entrywise(nodes.sources(), [n](double row) { return n + row; });
  const Layout layout(source.layout.comm(), PETSC_DECIDE, source.layout.size());
  return {source.layout, stacked(nodes.sources(), velocities, layout)};
}

}  // namespace

std::optional<Renumbering> Renumbering::of(const ProblemData& problem, const Options& options) {
  // The dense solver keeps X itself, and a split by fields names rows.
  if (problem.layout().size() < kFewRows || options.type == Type::dense ||
      named_preconditioner(options.prefix + "dre_") == PCFIELDSPLIT)
    return std::nullopt;
  const std::optional<RowPermutation> nodes = better_order(graph_of(problem.source));
  return nodes ? std::optional(Renumbering(problem, *nodes)) : std::nullopt;
}

Renumbering::Renumbering(const ProblemData& problem, const RowPermutation& nodes)
    : states_(states_of(nodes, problem.source)), source_(problem.source) {
  const auto renumbered = [&](const std::shared_ptr<Handle<Mat>>& a) {
    return a ? std::make_shared<Handle<Mat>>(states_.rows_and_columns_of(as_aij(*a))) : nullptr;
  };
  source_.layout = states_.to();
  source_.A = renumbered(source_.A);
  source_.E = renumbered(source_.E);
  if (source_.G) source_.G = std::make_shared<Handle<Mat>>(states_.rows_of(*source_.G));
  if (const auto& model = problem.source.second_order) {
    source_.second_order = std::make_shared<const SecondOrder>(
        SecondOrder{nodes.rows_and_columns_of(model->M), nodes.rows_and_columns_of(model->D),
                    nodes.rows_and_columns_of(model->K)});
  }
  whole_state_ = {renumbered(problem.whole_state.running),
                  renumbered(problem.whole_state.terminal)};
  for (const auto& term : problem.terms.A) {
    terms_.emplace_back(new ModelTerms::Sparse{states_.rows_and_columns_of(term->plain),
                                               states_.rows_and_columns_of(term->transposed)});
  }
}

ProblemData Renumbering::operator()(const ProblemData& problem) const {
  ProblemData result = problem;
  // Every member is named, so that one that is added and has rows cannot be forgotten.
  auto& [source, B, Ct, Z0, weights, final_time, form, whole_state, axis, terms, watched, Bw, gamma,
         Bw_is_B, B_has_terms] = result;
  source = source_;
  whole_state = whole_state_;
  terms.A = terms_;
  for (Block* x : {&B, &Ct, &Z0, &terms.B, &terms.Ct}) *x = states_(*x);
  if (Bw.cols() > 0) Bw = states_(Bw);
  return result;
}

void Renumbering::undo(SolutionData& solution) const {
  solution.V = states_.back(std::move(solution.V));
  for (std::optional<Block>* x : {&solution.EtV, &solution.Ct, &solution.held_bounds}) {
    if (*x) *x = states_.back(std::move(**x));
  }
  if (!solution.linear_solver.empty()) solution.linear_solver += "; states renumbered";
}

}  // namespace pdre
