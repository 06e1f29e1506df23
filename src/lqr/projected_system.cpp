#include <map>

#include "core/mpi.hpp"
#include "dense/factor.hpp"
#include "lqr/simulation.hpp"
#include "problem/evaluation.hpp"

namespace pdre {
namespace {

// A small matrix on one rank, as the pencil of a SimulatedPlant.
class DensePencil : public Operator {
 public:
  explicit DensePencil(const Matrix& a) : a_(a), layout_(PETSC_COMM_SELF, a.rows(), a.rows()) {}

  const Layout& layout() const override { return layout_; }
  Block apply_at(const Block& x) const override { return {layout_, a_ * x.local}; }
  Block apply_et(const Block& x) const override { return x; }
  Block solve_et(const Block& b) override { return b; }

  std::vector<Block> solve_each(const std::vector<ShiftedSystem>& systems) override {
    return solve_in_turn(systems, [&](double sigma, const Block& b) {
      if (!inverses_.contains(sigma)) invert(sigma);
      return Block(layout_, inverses_.at(sigma) * b.local);
    });
  }

 private:
  void invert(double sigma) {
    if (inverses_.size() >= 8) inverses_.clear();
    Matrix shifted = a_;
    add_to_diagonal(shifted, -sigma);
    try {
      inverses_[sigma] = solve_linear(std::move(shifted), identity(a_.rows()));
    } catch (const Breakdown& breakdown) {
      throw SingularShift(breakdown.what());
    }
  }

  const Matrix& a_;
  Layout layout_;
  std::map<double, Matrix> inverses_;
};

Response respond(const RegulatorData& regulator, const Matrix& x0, double cost) {
  const SolutionData& solution = regulator.solution.data();
  const ReducedModel& model = *solution.model;
  DensePencil pencil(model.A);
  const Layout& layout = pencil.layout();
  const SimulatedPlant plant{{.source = {},
                              .B = {layout, model.B},
                              .Ct = {layout, copy(tr(model.C))},
                              .Z0 = {layout, model.equation.Z0},
                              .weights = solution.weights,
                              .whole_state = {},
                              .axis = solution.axis},
                             pencil};
  const Block basis(layout, model.compression);
  const LawCoordinates coordinates{basis, solution.Ct ? &plant.Ct : nullptr, solution.weights};
  return simulate_plant(plant, regulator, coordinates, {layout, x0}, cost, "lqr_projected_")[0];
}

}  // namespace

bool has_projected_system(const SolutionData& solution) {
  return solution.model && solution.holds_x && solution.model->equation.corners().empty();
}

ProjectedSystem Regulator::projected_system(Vec x0) const {
  const SolutionData& solution = data_->solution.data();
  if (!solution.model) throw InputError("only the projection solver gives a projected system");
  require_x(solution, "a projected system");
  if (!has_projected_system(solution))
    throw InputError("a projected system has constant coefficients, and this model has not");
  const ReducedModel& model = *solution.model;
  const Block x = checked_state(x0, solution.V.layout);
  ProjectedSystem system{model.A,
                         model.B,
                         model.C,
                         solution.weights.D,
                         model.compression * dot(LawCoordinates::of(solution).basis, x),
                         {}};
  const double predicted = cost(x0);
  Response& optimal = system.optimal;
  on_root(x.comm(), [&] { optimal = respond(*data_, system.x0, predicted); });
  broadcast(x.comm(), optimal.t);
  broadcast(x.comm(), optimal.u);
  broadcast(x.comm(), optimal.y);
  broadcast(x.comm(), optimal.cost);
  return system;
}

}  // namespace pdre
