#include "operators/matrix_operator.hpp"

#include <algorithm>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "core/profile.hpp"
#include "core/text.hpp"
#include "linalg/column.hpp"
#include "linalg/shell.hpp"
#include "linalg/sparse.hpp"
#include "linalg/sparse_builder.hpp"
#include "operators/complex_solvers.hpp"
#include "operators/first_order_form.hpp"
#include "operators/held_states.hpp"
#include "operators/mass_solver.hpp"
#include "operators/refined_solvers.hpp"

namespace pdre {
namespace {

// Null if the implicit matrix cannot multiply by its transpose.
Handle<Mat> implicit_transpose(Mat a, const Layout& layout) {
  PetscBool known = PETSC_FALSE, symmetric = PETSC_FALSE;
  check(MatIsSymmetricKnown(a, &known, &symmetric));
  if (known == PETSC_TRUE && symmetric == PETSC_TRUE) return Handle<Mat>::share(a);
  if (!can_multiply(a, true)) return {};
  return make_shell(layout, [a](Vec x, Vec y) { check(MatMultTranspose(a, x, y)); });
}

// A matrix and its transpose, each applied by MatMult. The transpose is formed, because some
// solvers silently ignore a request for a transposed solve.
struct BothWays {
  Handle<Mat> plain;
  Handle<Mat> transposed;
  bool assembled = true;

  BothWays() = default;
  BothWays(Mat given, const Layout& layout, bool flipped, const char* name)
      : assembled(has_entries(given)) {
    if (assembled) {
      plain = as_aij(given);
      transposed = explicit_transpose(plain);
      if (same_entries(plain, transposed)) transposed = Handle<Mat>::share(plain);
    } else {
      if (can_multiply(given, false)) plain = Handle<Mat>::share(given);
      transposed = implicit_transpose(given, layout);
    }
    if (flipped) std::swap(plain, transposed);
    if (transposed == nullptr) {
      throw InputError(text(name, " is matrix-free, and it or a part of it lacks ",
                            flipped ? "MATOP_MULT" : "MATOP_MULT_TRANSPOSE"));
    }
  }

  bool symmetric() const { return plain.get() == transposed.get(); }
};

Block plus(Block x, const Block& y) {
  add_scaled(x.local, 1, y.local);
  return x;
}

class MatrixOperator : public Operator {
 public:
  MatrixOperator(const PencilSource& source, const LinearSolverSettings& settings)
      : layout_(source.layout),
        settings_(settings),
        driven_(source.driven),
        flipped_(source.flipped),
        a_(*source.A, layout_, source.flipped, "A"),
        e_(source.E ? BothWays(*source.E, layout_, source.flipped, "E") : BothWays()),
        mass_(classify_mass()),
        solvers_(a_.transposed, e_.transposed, a_.symmetric() && mass_ != Mass::general, settings) {
  }

  const Layout& layout() const override { return layout_; }
  Block apply_at(const Block& x) const override { return times(a_, x); }
  Block apply_et(const Block& x) const override { return mass_solver_ ? times(e_, x) : x; }
  Block solve_et(const Block& b) override { return mass_solver_ ? mass_solver_->solve(b) : b; }

  std::vector<Block> solve_each(const std::vector<ShiftedSystem>& systems) override {
    return solvers_.solve_rounded(systems);
  }
  double solve_error(double pole) const override { return solvers_.error(pole); }

  ComplexBlock solve_complex(std::complex<double> pole, const Block& b) override {
    if (!assembled() || layout_.size() >= PETSC_MAX_INT / 2)
      return Operator::solve_complex(pole, b);
    if (!complex_solvers_)
      complex_solvers_.emplace(a_.transposed, e_.transposed, solvers_.kind(pole.real()), settings_);
    return complex_solvers_->solve(pole, b);
  }

  double driven_rate() const override { return driven_ ? driven_->rate : 0; }

  // The inner product of a general E gives none.
  NumericalRange numerical_range() override {
    if (!assembled() || mass_ == Mass::general) return {.height = self_adjoint() ? 0 : kInfinity};
    if (mass_solver_) return mass_solver_->range_of(a_.plain, a_.transposed);
    const Block scales = driven_ ? balancing_weights() : inner_product().diagonal;
    return gershgorin_range(similar(a_.plain, scales, -0.5), similar(a_.transposed, scales, 0.5),
                            ones(layout_));
  }

  double proven_abscissa() const override {
    if (!assembled() || a_.symmetric()) return solvers_.least_definite_pole();
    if (!structure_abscissa_) {
      const double plain = abscissa_as_structure(a_.plain, e_.plain, settings_.prefix);
      structure_abscissa_ =
          plain < kInfinity ? plain
                            : abscissa_as_structure(a_.transposed, e_.transposed, settings_.prefix);
    }
    return *structure_abscissa_;
  }

  Block isolated_rates() const override {
    if (!assembled()) return Operator::isolated_rates();
    const Block rates = lone_diagonal(a_.plain);
    return mass_solver_ ? with_rows_scaled(rates, lone_diagonal(e_.plain), -1) : rates;
  }

  bool assembled() const override { return a_.assembled && e_.assembled; }
  bool solves_without_preconditioner() const override {
    return !assembled() && !chosen_by_user(settings_.prefix + "dre_");
  }

  void retire(double pole) override { solvers_.retire(pole); }

  void release() override {
    solvers_.release();
    complex_solvers_.reset();
    if (mass_solver_) mass_solver_->release();
    if (metric_solver_) metric_solver_->release();
  }

  std::string description() const override {
    const std::string complex = complex_solvers_ ? complex_solvers_->description() : "";
    return solvers_.description() + (complex.empty() ? "" : "; for complex shifts " + complex);
  }

 private:
  bool self_adjoint() const { return a_.symmetric() && mass_ != Mass::general; }

  // What cancels in a product with a stiff E would be an error of the basis that nothing measures.
  Block times(const BothWays& matrix, const Block& x) const {
    if (!matrix.assembled || !mass_solver_ || !mass_solver_->is_stiff())
      return timed_product(matrix.transposed, x);
    return AccurateSum(Block(layout_, x.cols())).add(1, matrix.transposed, x).value();
  }

  Mass classify_mass() {
    if (e_.transposed == nullptr) return Mass::identity;
    const bool symmetric = e_.assembled && (e_.symmetric() || is_symmetric(e_.plain));
    const Mass kind = mass_solver_.emplace(e_.transposed, symmetric, settings_.prefix).kind();
    // Projections in E's inner product would be wildly unstable. A general E gets balanced.
    const bool unbalanced = kind == Mass::positive_definite && a_.assembled && !a_.symmetric() &&
                            unbalanced_beside(a_.plain, e_.plain, layout_);
    return unbalanced ? Mass::general : kind;
  }

  Block balancing_weights() const {
    return assembled() && !self_adjoint() ? balance(a_.plain, e_.plain, layout_, settings_.discrete)
                                          : Block(layout_, 0);
  }

  // What a penalty adds to these weights, or no columns. The gain is made of VᵀB and EᵀV, which
  // would amplify errors that no norm sees. So a penalty in the E of a step weighs with its square.
  Block held_weights(const Block& weights) const {
    if (driven_) return with_rows_scaled(driven_->weights, weights, 1);
    if (!settings_.discrete || !mass_solver_ || !assembled()) return {layout_, 0};
    const Block ratios = step_ratios(a_.plain, e_.plain);
    const double typical = typical_entry(weights);
    return ratios.cols() == 0
               ? ratios
               : entrywise(ratios, [&](double ratio) { return typical * ratio * ratio; });
  }

  InnerProduct make_inner_product() override {
    const bool definite = mass_ == Mass::positive_definite;
    Block weights = definite ? diagonal_of(e_.plain) : balancing_weights();
    const Block given = weights.cols() > 0 ? weights : ones(layout_), more = held_weights(given);
    if (driven_ && driven_->by_inputs == flipped_) return dual_product(given, more);
    if (more.cols() > 0) weights = plus(given, more);
    if (mass_ == Mass::identity) return diagonal_product(std::move(weights));
    if (!definite) return general_product(*this, std::move(weights));
    if (more.cols() == 0) return mass_product(*this, std::move(weights));
    const auto weigh = [more](Block x) { return with_rows_scaled(std::move(x), more, 1); };
    InnerProduct result{[=, this](const Block& x) { return plus(apply_et(x), weigh(x)); },
                        [=, this](const Block& b) { return plus(weigh(solve_et(b)), b); },
                        [=, this](const Block& x) { return plus(solve_et(weigh(x)), x); },
                        std::move(weights)};
    if (driven_rate() > 0) {
      factor_metric(SparseBuilder().add(1, e_.plain).add_diagonal(more));
      result.of_state = [this](const Block& x) { return metric_solver_->solve(apply_et(x)); };
    }
    return result;
  }

  // E M⁻¹Eᵀ, where M is the inner product of the transposed model, which has the penalty in B.
  InnerProduct dual_product(const Block& weights, const Block& more) {
    const Block masses = mass_solver_ ? row_magnitudes(e_.plain, layout_) : ones(layout_);
    const Block to_dual = with_rows_scaled(masses, weights, -1);
    const auto dual = [&](const Block& x) { return with_rows_scaled(x, to_dual, 2); };
    SparseBuilder m;
    mass_ == Mass::positive_definite ? m.add(1, e_.plain) : m.add_diagonal(dual(weights));
    factor_metric(std::move(m.add_diagonal(dual(more))));
    const auto tested = [this](const Block& b) {
      const Block x = metric_solver_->solve(b);
      return mass_solver_ ? timed_product(e_.plain, x) : x;
    };
    return {.metric = [=, this](const Block& x) { return tested(apply_et(x)); },
            .tested = tested,
            .test_vectors = [this](const Block& x) { return metric_solver_->solve(apply_et(x)); },
            .diagonal =
                with_rows_scaled(with_rows_scaled(weights, weights, 1), plus(weights, more), -1),
            .of_state = [this](const Block& x) { return solve_et(product(metric_, x)); }};
  }

  void factor_metric(SparseBuilder entries) {
    metric_ = entries.matrix(layout_);
    metric_solver_.emplace(metric_, true, settings_.prefix);
  }

  Layout layout_;
  LinearSolverSettings settings_;
  std::shared_ptr<const DrivenStates> driven_;
  bool flipped_;
  BothWays a_;
  BothWays e_;
  std::optional<MassSolver> mass_solver_;
  Mass mass_;
  RefinedSolvers solvers_;
  Handle<Mat> metric_;
  std::optional<MassSolver> metric_solver_;
  std::optional<ComplexSolvers> complex_solvers_;
  mutable std::optional<double> structure_abscissa_;
};

}  // namespace

std::unique_ptr<Operator> make_matrix_operator(const PencilSource& source,
                                               const LinearSolverSettings& settings) {
  return std::make_unique<MatrixOperator>(source, settings);
}

}  // namespace pdre
