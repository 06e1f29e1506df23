#include "driver/workspace.hpp"

#include <cmath>

#include "core/mpi.hpp"
#include "driver/combinations.hpp"
#include "operators/constrained_terms.hpp"

namespace pdre {
namespace {

LinearSolverSettings linear_solver_settings(const Options& options) {
  LinearSolverSettings settings{.prefix = options.prefix, .rtol = options.rtol};
  // ADI's grid of shifts has about this many points on a spectrum of seven decades.
  if (options.type == Type::bdf_adi || options.type == Type::rosenbrock)
    settings.max_factorizations = 12;
  if (options.max_factorizations > 0) settings.max_factorizations = options.max_factorizations;
  settings.solver_ranks = options.solver_ranks;
  return settings;
}

std::unique_ptr<Operator> operator_for_states(const ProblemData& problem,
                                              const PencilSource& source, Operator& pencil,
                                              const LinearSolverSettings& settings) {
  if (!problem.whole_state.any() && problem.terms.A.empty()) return nullptr;
  std::unique_ptr<Operator> transposed = make_operator(source.transposed(), settings);
  require_weights_on_states(problem, pencil, *transposed);
  return transposed;
}

Block all_inputs(const ProblemData& problem) {
  return problem.Bw.cols() > 0 ? beside(problem.B, problem.Bw) : problem.B;
}

}  // namespace

Workspace::Workspace(const ProblemData& given, const Options& options,
                     std::optional<Renumbering> order, const SolutionData* earlier)
    : type_(options.type),
      settings_(linear_solver_settings(options)),
      renumbering(std::move(order)) {
  std::optional<ProblemData> renumbered;
  const ProblemData& ordered = renumbering ? renumbered.emplace((*renumbering)(given)) : given;
  nearby = NearbyModel::of(ordered, options);
  const ProblemData& problem = nearby ? nearby->problem : ordered;
  settings_.discrete = problem.axis.discrete;
  // Terms of A need not keep the structure.
  settings_.finds_structure =
      options.type == Type::projection && !problem.axis.discrete && problem.terms.A.empty();
  PencilSource source = problem.source;
  // The other solvers take complex shifts and Euclidean norms, and so the first-order form.
  if (options.type != Type::projection) source.second_order = nullptr;
  pencil = make_operator(source, settings_);
  find_ports(problem);
  transposed = operator_for_states(problem, source, *pencil, settings_);
  // Such a basis is projected with products by A and by its transpose.
  if (earlier == nullptr || options.type != Type::projection || !pencil->assembled()) return;
  basis.inherited = renumbering ? renumbering->states()(earlier->V) : earlier->V;
  if (!transposed) transposed = make_operator(source.transposed(), settings_);
}

Problem Workspace::in_order(const Problem& given) const {
  return renumbering ? Problem(std::make_shared<ProblemData>((*renumbering)(given.data()))) : given;
}

void Workspace::find_ports(const ProblemData& problem) {
  ports = pencil->restated(all_inputs(problem), problem.Ct, problem.Z0);
  if (!ports && nearby) {
    ports = Ports{all_inputs(problem), problem.Ct, problem.Z0,
                  Matrix(problem.Ct.cols(), problem.B.cols() + problem.Bw.cols())};
  }
  if (!ports) return;
  terms = restated_terms(problem, *pencil, settings_);
  const int inputs = problem.B.cols(), disturbances = ports->B.cols() - inputs;
  Bw = columns(ports->B, inputs, disturbances);
  if (disturbances == 0) return;
  Matrix& direct = ports->feedthrough;
  disturbs_outputs = norm(columns(direct, inputs, disturbances)) > 0;
  direct = resized(direct, direct.rows(), inputs);
  ports->B = columns(ports->B, 0, inputs);
}

// The basis does not depend on the inputs, unless it is one of the states that they reach.
bool Workspace::follow_inputs(const ProblemData& problem) {
  const auto replace = [&](Matrix& known, Matrix now) {
    const bool same = known.cols() == now.cols() && entries_of(known) == entries_of(now);
    known = std::move(now);
    return on_any_rank(problem.comm(), !same);
  };
  const bool new_inputs =
      replace(inputs_, all_inputs(problem).local) || (ports && ports->B.cols() != problem.B.cols());
  const bool new_outputs = replace(outputs_, problem.Ct.local);
  if (!new_inputs && !new_outputs) return true;
  if (transposed || nearby) return false;
  if (ports) find_ports(renumbering ? (*renumbering)(problem) : problem);
  if (new_outputs) basis.forget();
  basis.state.values.erase("projected_ports");
  return true;
}

bool Workspace::serves(const ProblemData& problem, const Options& options) const {
  Options own = options;
  own.rtol = settings_.rtol;
  const std::optional<NearbyModel> now = NearbyModel::of(problem, own);
  if (now ? !nearby || !nearby->stands_for(*now) : nearby.has_value()) return false;
  const LinearSolverSettings wanted = linear_solver_settings(options);
  return options.type == type_ && wanted.prefix == settings_.prefix &&
         wanted.rtol >= settings_.rtol &&
         wanted.max_factorizations == settings_.max_factorizations &&
         wanted.solver_ranks == settings_.solver_ranks;
}

Matrix Workspace::products(const ProblemData& problem) const {
  if (pencil->assembled()) return {};
  // What a Pencil has given as its transpose may be a copy.
  const auto fresh = problem.source.pencil ? make_operator(problem.source, settings_) : nullptr;
  const Operator& model = fresh ? *fresh : *pencil;
  const Block probe = signed_random_block(problem.layout(), 1, 0);
  return beside(model.apply_at(probe), model.apply_et(probe)).local;
}

void Workspace::remember_products(const ProblemData& problem) {
  products_ = products(problem);
  inputs_ = all_inputs(problem).local;
  outputs_ = problem.Ct.local;
}

// No tolerance would do, since the slow modes that matter are a tiny part of a stiff product.
bool Workspace::products_have_changed(const ProblemData& problem) const {
  return on_any_rank(problem.comm(), entries_of(products(problem)) != entries_of(products_));
}

std::unique_ptr<Operator> Workspace::frozen(const ProblemData& problem,
                                            const Matrix& coefficients) const {
  return make_operator(frozen_source(problem, coefficients), settings_);
}

}  // namespace pdre
