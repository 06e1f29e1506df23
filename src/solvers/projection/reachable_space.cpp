#include "solvers/projection/reachable_space.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "dense/lyapunov.hpp"

namespace pdre {
namespace {

Arnoldi restored(const Task& task) {
  Operator& pencil = *task.transposed;
  if (!task.saved) return {pencil, pencil.inner_product(), {}, {}};
  return {pencil, pencil.inner_product(), task.saved->blocks.at("reachable"),
          task.saved->get<Arnoldi::Chains>("reachable_")};
}

}  // namespace

ReachableSpace::ReachableSpace(const Task& task) : arnoldi_(restored(task)) {
  Operator& pencil = *task.transposed;
  const Block inputs = task.problem.B * task.problem.weights.input_scaling;
  if (size() == 0) arnoldi_.restart_from(pencil.start_block(inputs, {inputs.layout, 0}));
  inputs_ = agreed(inputs.comm(), arnoldi_.coordinates(pencil.solve_et(inputs)));
}

void ReachableSpace::expand(const std::vector<double>& poles) {
  const int before = size();
  arnoldi_.expand(poles);
  invariant_ = size() == before;
}

Matrix ReachableSpace::gramian_factor(double rate, const TimeAxis& axis) const {
  return from_root(arnoldi_.pencil().layout().comm(), [&] {
    if (size() == 0) return Matrix();
    Matrix a = copy(tr(arnoldi_.projected()));
    double growth = 0;
    for (const auto value : eigenvalues(a)) growth = std::max(growth, axis.exponent(value).real());
    Matrix inputs = resized((1 / norm(inputs_)) * inputs_, size(), inputs_.cols());
    if (axis.discrete) {
      // Cayley's transform has the same Gramian.
      const Matrix unit = identity(size());
      const Matrix inverse = solve_linear(std::exp(-rate - 2 * growth) * View(a) + unit, unit);
      a = unit - 2 * View(inverse);
      inputs = tr(inverse) * inputs;
    } else {
      add_to_diagonal(a, -rate - 2 * growth);
    }
    const Matrix factor = Symmetric::of_matrix(solve_lyapunov(a, outer(inputs))).factor();
    return (1 / norm(factor)) * factor;
  });
}

HiddenWeights ReachableSpace::hidden_weights(const NumericalRange& range, double line,
                                             double fastest_rate) const {
  if (invariant_ || size() == 0) return {};
  Projection dual;
  const Matrix inputs = resized((1 / norm(inputs_)) * inputs_, size(), inputs_.cols());
  dual.model.equation = {copy(tr(arnoldi_.projected())), Matrix(size(), 0), copy(tr(inputs)),
                         Matrix(size(), 0)};
  dual.defect = arnoldi_.defect_sketch(size());
  return pdre::hidden_weights(dual, range, line, fastest_rate);
}

void ReachableSpace::save(State& state) const {
  state.blocks["reachable"] = arnoldi_.basis().columns().views();
  state.put("reachable_", arnoldi_.chains());
}

}  // namespace pdre
