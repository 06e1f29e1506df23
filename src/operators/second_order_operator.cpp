// M q'' + D q' + K q = B u with the state [q; q'], in the inner product of its energy. Each shifted
// solve is one with σ²M + σD + K. docs/models.md has the derivation.

#include "operators/second_order_operator.hpp"

#include <cmath>

#include "core/mpi.hpp"
#include "linalg/column.hpp"
#include "linalg/sparse.hpp"
#include "linalg/sparse_builder.hpp"
#include "operators/energy.hpp"
#include "operators/first_order_form.hpp"
#include "operators/mass_solver.hpp"
#include "operators/refined_solvers.hpp"

namespace pdre {
namespace {

Block plus(Block x, double factor, const Block& y) {
  add_scaled(x.local, factor, y.local);
  return x;
}

LinearSolverSettings with_kind(LinearSolverSettings settings, SolverKind kind) {
  settings.kind = kind;
  return settings;
}

// What the operators of the model and of its transpose share.
class SecondOrderOperator : public Operator, protected Structure {
 public:
  const Layout& layout() const override { return layout_; }
  Block apply_et(const Block& x) const override { return timed_product(e_, x); }
  Block solve_et(const Block& b) override {
    return by_weak_rows(joined(first(b), mass_.solve(second(b))), -1);
  }
  double solve_error(double pole) const override { return solvers_.error(pole); }

  NumericalRange numerical_range() override { return energy().range(); }
  Rates rates() override { return energy().rates(); }
  std::pair<double, double> oscillation_band() override { return energy().band(); }
  bool assembled() const override { return true; }
  void retire(double pole) override { solvers_.retire(pole); }
  void release() override {
    solvers_.release();
    mass_.release();
    if (energy_) energy_->release();
  }
  std::string description() const override { return solvers_.description(); }

 protected:
  // `oriented` transposes a matrix, or leaves it as it is.
  SecondOrderOperator(const PencilSource& source, Structure structure,
                      const LinearSolverSettings& settings,
                      const std::function<Handle<Mat>(Mat)>& oriented)
      : Structure(std::move(structure)),
        weighted_(weighted()),
        a_(as_aij(*source.A)),
        e_(source.E ? as_aij(*source.E) : sparse_identity(source.layout)),
        damping_(oriented(model.D)),
        stiffness_(oriented(model.K)),
        layout_(source.layout),
        half_(Layout::of_rows(model.M)),
        prefix_(settings.prefix),
        kind_(solver_kind(model.K)),
        mass_(model.M, true, prefix_),
        solvers_(combination({{-1, stiffness_}}), damping_,
                 is_symmetric(damping_) && is_symmetric(model.K), with_kind(settings, kind_),
                 model.M) {}

  PotentialEnergy& energy() {
    return energy_ ? *energy_ : energy_.emplace(weighted_, prefix_, kind_);
  }
  Block joined(const Block& upper, const Block& lower) const {
    return plus(as_first(upper), 1, as_second(lower));
  }
  // diag(M^power, I) x if the first rows are weak, for the power ±1. Otherwise x.
  Block by_weak_rows(Block x, int power) {
    if (!weak) return x;
    return joined(power > 0 ? timed_product(model.M, first(x)) : mass_.solve(first(x)), second(x));
  }
  // b + (D + σM) x. D may be as stiff as K, and then amplifies even the rounding of x.
  Block with_forces(Block b, double pole, const AccurateSum& x) const {
    const Block rounded = x.value();
    b = plus(std::move(b), pole, timed_product(model.M, rounded));
    if (!solvers_.needs_more_digits(pole)) return plus(b, 1, timed_product(damping_, rounded));
    return AccurateSum(std::move(b)).add(1, damping_, x).value();
  }

  // b + factor·K x.
  Block with_springs(Block b, double factor, const AccurateSum& x) const {
    return AccurateSum(std::move(b)).add(factor, stiffness_, x).value();
  }
  // One half of a solution follows from the other by either row of the system. The row without K
  // cancels for the modes that are slower than the pole, and the row with K for the faster ones.
  bool is_high(double pole) { return pole > energy().middle_frequency(); }

  // `reduce` makes the right-hand side of size n, and `complete` the solution from that for it.
  template <class Reduce, class Complete>
  std::vector<Block> solve_halves(const std::vector<ShiftedSystem>& systems, const Reduce& reduce,
                                  const Complete& complete) {
    std::vector<ShiftedSystem> halves;
    halves.reserve(systems.size());
    for (const auto& [pole, b, rtol] : systems) halves.push_back({pole, reduce(pole, b), rtol});
    std::vector<Block> solutions;
    for (const AccurateSum& x : solvers_.solve_accurately(halves)) {
      const ShiftedSystem& system = systems[solutions.size()];
      solutions.push_back(complete(system.pole, system.b, x));
    }
    return solutions;
  }

  // diag(S^power, M), for the power ±1.
  InnerProduct energy_product(int power) {
    const Block reactions = power < 0 ? energy().weights_of_reactions() : Block(half_, 0);
    const auto of_first = [=, this](const Block& x, int sign) {
      if (sign > 0) return energy().times(first(x));
      if (reactions.cols() == 0) return energy().solve(first(x));
      return plus(energy().solve(first(x)), 1, with_rows_scaled(first(x), reactions, 1));
    };
    const auto with_mass = [&](const Block& of_energy) {
      return joined(with_rows_scaled(ones(half_), of_energy, power),
                    with_rows_scaled(diagonal_of(model.M), masses, power));
    };
    const auto weigh = [=, this](const Block& x, Block lower, int sign) {
      return joined(of_first(x, sign), with_rows_scaled(std::move(lower), masses, sign));
    };
    const auto tested = [=, this](const Block& x) { return weigh(x, second(x), power); };
    return {.metric =
                [=, this](const Block& x) {
                  return weigh(x, timed_product(model.M, second(x)), power);
                },
            .tested = tested,
            .test_vectors = tested,
            .diagonal = with_mass(diagonal_of(energy().matrix())),
            .of_state = [=, this](const Block& x) { return weigh(x, second(x), -power); },
            .smooth_diagonal = with_mass(energy().smooth_diagonal())};
  }

  // `map` between two factors by_weak_rows. The power 0 stands for none.
  BlockMap between_weak_rows(int left, const BlockMap& map, int right) {
    return [=, this](const Block& x) {
      Block y = map(right != 0 ? by_weak_rows(x, right) : x);
      return left != 0 ? by_weak_rows(std::move(y), left) : y;
    };
  }

  SecondOrder weighted_;
  Handle<Mat> a_, e_, damping_, stiffness_;
  Layout layout_, half_;
  std::string prefix_;
  SolverKind kind_;
  MassSolver mass_;
  RefinedSolvers solvers_;
  std::optional<PotentialEnergy> energy_;
};

// For the control form, whose vectors are a force and a displacement. The gain is made of those
// forces: K times a displacement would have lost their digits.
class AdjointOperator : public SecondOrderOperator {
 public:
  AdjointOperator(const PencilSource& source, Structure structure,
                  const LinearSolverSettings& settings)
      : SecondOrderOperator(source, std::move(structure), settings, explicit_transpose) {}

  Block apply_at(const Block& x) const override { return transposed_product(a_, x); }

  std::vector<Block> solve_each(const std::vector<ShiftedSystem>& systems) override {
    std::vector<Block> solutions = solve_halves(
        systems, [&](double pole, const Block& b) { return plus(first(b), pole, second(b)); },
        [&](double pole, const Block& b, const AccurateSum& x) {
          if (!is_high(pole)) return joined(with_forces(second(b), pole, x), x.value());
          Block forces = with_springs(first(b), 1, x);
          scale(forces.local, -1 / pole);
          return joined(forces, x.value());
        });
    for (Block& x : solutions) x = by_weak_rows(std::move(x), -1);
    return solutions;
  }

 private:
  InnerProduct make_inner_product() override {
    InnerProduct product = energy_product(-1);
    if (!weak) return product;
    const Block scales = joined(diagonal_of(model.M), ones(half_));
    const Block squares = with_rows_scaled(scales, scales, 1);
    return {.metric = between_weak_rows(1, product.metric, 1),
            .tested = between_weak_rows(1, product.tested, 0),
            .test_vectors = between_weak_rows(0, product.test_vectors, 1),
            .diagonal = with_rows_scaled(product.diagonal, squares, 1),
            .of_state = between_weak_rows(-1, product.of_state, 0),
            .smooth_diagonal = with_rows_scaled(product.smooth_diagonal, squares, 1)};
  }
};

// For the filter form and the simulation, whose vectors are states of the model.
class PrimalOperator : public SecondOrderOperator {
 public:
  PrimalOperator(const PencilSource& source, Structure structure,
                 const LinearSolverSettings& settings)
      : SecondOrderOperator(source, std::move(structure), settings, Handle<Mat>::share) {}

  Block apply_at(const Block& x) const override { return timed_product(a_, x); }

  std::vector<Block> solve_each(const std::vector<ShiftedSystem>& given) override {
    std::vector<ShiftedSystem> systems = given;
    for (ShiftedSystem& system : systems) system.b = by_weak_rows(std::move(system.b), -1);
    return solve_halves(
        systems,
        [&](double pole, const Block& b) {
          const AccurateSum q(first(b));
          Block forces = second(b);
          if (!is_high(pole)) return with_forces(std::move(forces), pole, q);
          scale(forces.local, pole);
          return with_springs(std::move(forces), -1, q);
        },
        [&](double pole, const Block& b, const AccurateSum& x) {
          if (!is_high(pole)) return joined(x.value(), plus(first(b), pole, x.value()));
          Block q = AccurateSum(x).add(-1, first(b)).value();
          scale(q.local, 1 / pole);
          return joined(q, x.value());
        });
  }

 private:
  InnerProduct make_inner_product() override {
    InnerProduct product = energy_product(1);
    product.tested = between_weak_rows(0, product.tested, -1);
    product.test_vectors = between_weak_rows(-1, product.test_vectors, 0);
    product.of_state = between_weak_rows(0, product.of_state, 1);
    return product;
  }
};

}  // namespace

std::unique_ptr<Operator> make_second_order_operator(const PencilSource& source,
                                                     const LinearSolverSettings& settings) {
  std::optional<Structure> structure = structure_of(source, settings.prefix);
  if (!structure || !is_positive_definite(structure->model.M)) return nullptr;
  if (source.flipped)
    return std::make_unique<PrimalOperator>(source, std::move(*structure), settings);
  return std::make_unique<AdjointOperator>(source, std::move(*structure), settings);
}

}  // namespace pdre
