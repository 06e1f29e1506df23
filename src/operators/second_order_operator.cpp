// M q'' + D q' + K q = B u with the state [q; q'], in the inner product of its energy. Each shifted
// solve is one with σ²M + σD + K. docs/models.md has the derivation.

#include "operators/second_order_operator.hpp"

#include <cmath>

#include "core/mpi.hpp"
#include "linalg/column.hpp"
#include "linalg/sparse.hpp"
#include "linalg/sparse_builder.hpp"
#include "operators/energy.hpp"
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
class SecondOrderOperator : public Operator {
 public:
  const Layout& layout() const override { return layout_; }
  Block apply_et(const Block& x) const override { return timed_product(e_, x); }
  Block solve_et(const Block& b) override { return joined(first_(b), mass_.solve(second_(b))); }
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
  SecondOrderOperator(const PencilSource& source, const LinearSolverSettings& settings,
                      const std::function<Handle<Mat>(Mat)>& oriented)
      : model_(source.second_order),
        a_(Handle<Mat>::share(*source.A)),
        e_(Handle<Mat>::share(*source.E)),
        damping_(oriented(model_->D)),
        stiffness_(oriented(model_->K)),
        layout_(source.layout),
        half_(Layout::of_rows(model_->M)),
        prefix_(settings.prefix),
        kind_(solver_kind(model_->K)),
        mass_(model_->M, true, prefix_),
        solvers_(combination({{-1, stiffness_}}), damping_,
                 is_symmetric(damping_) && is_symmetric(model_->K), with_kind(settings, kind_),
                 model_->M) {}

  PotentialEnergy& energy() {
    return energy_ ? *energy_ : energy_.emplace(*model_, prefix_, kind_);
  }
  Block joined(const Block& first, const Block& second) const {
    return plus(as_first_(first), 1, as_second_(second));
  }
  // b + (D + σM) x. D may be as stiff as K, and then amplifies even the rounding of x.
  Block with_forces(Block b, double pole, const AccurateSum& x) const {
    const Block rounded = x.value();
    b = plus(std::move(b), pole, timed_product(model_->M, rounded));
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
      if (sign > 0) return energy().times(first_(x));
      if (reactions.cols() == 0) return energy().solve(first_(x));
      return plus(energy().solve(first_(x)), 1, with_rows_scaled(first_(x), reactions, 1));
    };
    const auto with_mass = [&](const Block& of_energy) {
      return joined(with_rows_scaled(ones(half_), of_energy, power), diagonal_of(model_->M));
    };
    const auto tested = [=, this](const Block& x) {
      return joined(of_first(x, power), second_(x));
    };
    return {
        .metric =
            [=, this](const Block& x) {
              return joined(of_first(x, power), timed_product(model_->M, second_(x)));
            },
        .tested = tested,
        .test_vectors = tested,
        .diagonal = with_mass(diagonal_of(energy().matrix())),
        .of_state = [=, this](const Block& x) { return joined(of_first(x, -power), second_(x)); },
        .smooth_diagonal = with_mass(energy().smooth_diagonal())};
  }

  std::shared_ptr<const SecondOrder> model_;
  Handle<Mat> a_, e_, damping_, stiffness_;
  Layout layout_, half_;
  BlockMap first_ = row_shift(layout_, half_), second_ = row_shift(layout_, half_, -half_.size());
  BlockMap as_first_ = row_shift(half_, layout_),
           as_second_ = row_shift(half_, layout_, half_.size());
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
  AdjointOperator(const PencilSource& source, const LinearSolverSettings& settings)
      : SecondOrderOperator(source, settings, explicit_transpose) {}

  Block apply_at(const Block& x) const override { return transposed_product(a_, x); }

  std::vector<Block> solve_each(const std::vector<ShiftedSystem>& systems) override {
    return solve_halves(
        systems, [&](double pole, const Block& b) { return plus(first_(b), pole, second_(b)); },
        [&](double pole, const Block& b, const AccurateSum& x) {
          if (!is_high(pole)) return joined(with_forces(second_(b), pole, x), x.value());
          Block forces = with_springs(first_(b), 1, x);
          scale(forces.local, -1 / pole);
          return joined(forces, x.value());
        });
  }

 private:
  InnerProduct make_inner_product() override { return energy_product(-1); }
};

// For the filter form and the simulation, whose vectors are states of the model.
class PrimalOperator : public SecondOrderOperator {
 public:
  PrimalOperator(const PencilSource& source, const LinearSolverSettings& settings)
      : SecondOrderOperator(source, settings, Handle<Mat>::share) {}

  Block apply_at(const Block& x) const override { return timed_product(a_, x); }

  std::vector<Block> solve_each(const std::vector<ShiftedSystem>& systems) override {
    return solve_halves(
        systems,
        [&](double pole, const Block& b) {
          const AccurateSum q(first_(b));
          Block forces = second_(b);
          if (!is_high(pole)) return with_forces(std::move(forces), pole, q);
          scale(forces.local, pole);
          return with_springs(std::move(forces), -1, q);
        },
        [&](double pole, const Block& b, const AccurateSum& x) {
          if (!is_high(pole)) return joined(x.value(), plus(first_(b), pole, x.value()));
          Block q = AccurateSum(x).add(-1, first_(b)).value();
          scale(q.local, 1 / pole);
          return joined(q, x.value());
        });
  }

 private:
  InnerProduct make_inner_product() override { return energy_product(1); }
};

}  // namespace

std::unique_ptr<Operator> make_second_order_operator(const PencilSource& source,
                                                     const LinearSolverSettings& settings) {
  if (!is_positive_definite(source.second_order->M)) return nullptr;
  if (source.flipped) return std::make_unique<PrimalOperator>(source, settings);
  return std::make_unique<AdjointOperator>(source, settings);
}

}  // namespace pdre
