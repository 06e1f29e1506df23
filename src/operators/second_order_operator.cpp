// M q'' + D q' + K q = B u with the state [q; q'], in the inner product of its energy. Each shifted
// solve is one with σ²M + σD + K. docs/models.md has the derivation.

#include "operators/second_order_operator.hpp"

#include "linalg/sparse.hpp"
#include "linalg/sparse_builder.hpp"
#include "operators/energy.hpp"
#include "operators/mass_solver.hpp"
#include "operators/shifted_solvers.hpp"

namespace pdre {
namespace {

Block plus(Block x, double factor, const Block& y) {
  add_scaled(x.local, factor, y.local);
  return x;
}

// What the operators of the model and of its transpose share.
class SecondOrderOperator : public Operator {
 public:
  const Layout& layout() const override { return layout_; }
  Block apply_at(const Block& x) const override { return timed_product(at_, x); }
  Block apply_et(const Block& x) const override { return timed_product(et_, x); }
  BlockMap untransposed() const override {
    return [this](const Block& x) { return timed_product(a_, x); };
  }

  SpectralBounds spectral_bounds() override { return {energy().range()}; }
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
  // The solves are with σ²M + σ·damping + stiffness.
  SecondOrderOperator(const PencilSource& source, const LinearSolverSettings& settings,
                      Handle<Mat> damping, Mat stiffness)
      : model_(source.second_order),
        damping_(std::move(damping)),
        layout_(source.layout),
        half_(Layout::of_rows(model_->M)),
        prefix_(settings.prefix),
        mass_(model_->M, true, prefix_),
        solvers_(combination({{-1, stiffness}}), damping_,
                 is_symmetric(damping_) && is_symmetric(stiffness), settings, model_->M) {}

  PotentialEnergy& energy() { return energy_ ? *energy_ : energy_.emplace(*model_, prefix_); }
  Handle<Mat> block_diagonal(Mat first, Mat second) const {
    return SparseBuilder().add(1, first).add(1, second, half_.size(), half_.size()).matrix(layout_);
  }
  Block joined(const Block& first, const Block& second) const {
    return plus(as_first_(first), 1, as_second_(second));
  }
  // b + (D + σM) x.
  Block with_forces(const Block& b, double pole, const Block& x) const {
    return plus(plus(b, 1, timed_product(damping_, x)), pole, timed_product(model_->M, x));
  }

  // `reduce` makes the right-hand side of size n, and `complete` the solution from that for it.
  template <class Reduce, class Complete>
  std::vector<Block> solve_halves(const std::vector<ShiftedSystem>& systems, const Reduce& reduce,
                                  const Complete& complete) {
    std::vector<ShiftedSystem> halves;
    halves.reserve(systems.size());
    for (const auto& [pole, b, rtol] : systems) halves.push_back({pole, reduce(pole, b), rtol});
    std::vector<Block> solutions = solvers_.solve(halves);
    for (std::size_t k = 0; k < systems.size(); ++k)
      solutions[k] = complete(systems[k].pole, systems[k].b, solutions[k]);
    return solutions;
  }

  std::shared_ptr<const SecondOrder> model_;
  Handle<Mat> damping_;
  Layout layout_, half_;
  BlockMap first_ = row_shift(layout_, half_), second_ = row_shift(layout_, half_, -half_.size());
  BlockMap as_first_ = row_shift(half_, layout_),
           as_second_ = row_shift(half_, layout_, half_.size());
  std::string prefix_;
  MassSolver mass_;
  ShiftedSolvers solvers_;
  std::optional<PotentialEnergy> energy_;
  Handle<Mat> a_, at_, et_;
};

// For the control form. The equation q' = v is multiplied by the S of the potential energy, which
// makes E = diag(S, M) the inner product. X is diag(S, I) X̂ diag(S, I) for the X̂ of that pencil.
class AdjointOperator : public SecondOrderOperator {
 public:
  AdjointOperator(const PencilSource& source, const LinearSolverSettings& settings)
      : SecondOrderOperator(source, settings, explicit_transpose(source.second_order->D),
                            explicit_transpose(source.second_order->K)) {
    const PetscInt n = half_.size();
    et_ = block_diagonal(energy().matrix(), model_->M);
    a_ = SparseBuilder()
             .add(1, energy().matrix(), 0, n)
             .add(-1, model_->K, n, 0)
             .add(-1, model_->D, n, n)
             .matrix(layout_);
    at_ = explicit_transpose(a_);
  }

  Block solve_et(const Block& b) override {
    return joined(energy().solve(first_(b)), mass_.solve(second_(b)));
  }

  std::vector<Block> solve_each(const std::vector<ShiftedSystem>& systems) override {
    return solve_halves(
        systems, [&](double pole, const Block& b) { return plus(first_(b), pole, second_(b)); },
        [&](double pole, const Block& b, const Block& x) {
          return joined(energy().solve(with_forces(second_(b), pole, x)), x);
        });
  }

  std::optional<Ports> restated(const Block& B, const Block& Ct, const Block& Z0) override {
    return Ports{B, Ct, joined(energy().solve(first_(Z0)), second_(Z0)),
                 Matrix(Ct.cols(), B.cols())};
  }

  BlockMap to_user_coordinates() const override {
    return [this](const Block& x) {
      return joined(timed_product(energy_->matrix(), first_(x)), second_(x));
    };
  }

 private:
  InnerProduct make_inner_product() override { return mass_product(*this, diagonal_of(et_)); }
};

// For the filter form and the simulation, whose vectors are states of the model.
class PrimalOperator : public SecondOrderOperator {
 public:
  PrimalOperator(const PencilSource& source, const LinearSolverSettings& settings)
      : SecondOrderOperator(source, settings, Handle<Mat>::share(source.second_order->D),
                            source.second_order->K) {
    at_ = Handle<Mat>::share(*source.A);
    et_ = Handle<Mat>::share(*source.E);
    a_ = explicit_transpose(at_);
  }

  Block solve_et(const Block& b) override { return joined(first_(b), mass_.solve(second_(b))); }

  std::vector<Block> solve_each(const std::vector<ShiftedSystem>& systems) override {
    return solve_halves(
        systems,
        [&](double pole, const Block& b) { return with_forces(second_(b), pole, first_(b)); },
        [&](double pole, const Block& b, const Block& x) {
          return joined(x, plus(first_(b), pole, x));
        });
  }

 private:
  InnerProduct make_inner_product() override {
    metric_ = block_diagonal(energy().matrix(), model_->M);
    const auto tested = [this](const Block& x) {
      return joined(timed_product(energy().matrix(), first_(x)), second_(x));
    };
    return {.metric = [this](const Block& x) { return timed_product(metric_, x); },
            .tested = tested,
            .test_vectors = tested,
            .diagonal = diagonal_of(metric_),
            .of_state =
                [this](const Block& x) { return joined(energy().solve(first_(x)), second_(x)); }};
  }

  Handle<Mat> metric_;
};

}  // namespace

std::unique_ptr<Operator> make_second_order_operator(const PencilSource& source,
                                                     const LinearSolverSettings& settings) {
  if (!is_positive_definite(source.second_order->M)) return nullptr;
  if (source.flipped) return std::make_unique<PrimalOperator>(source, settings);
  return std::make_unique<AdjointOperator>(source, settings);
}

}  // namespace pdre
