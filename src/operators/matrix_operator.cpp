#include "operators/matrix_operator.hpp"

#include <algorithm>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "core/profile.hpp"
#include "core/text.hpp"
#include "linalg/column.hpp"
#include "linalg/shell.hpp"
#include "linalg/sparse.hpp"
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

// M = E + diag(more), for a symmetric E.
InnerProduct mass_product_plus(Operator& pair, Block diagonal, const Block& more) {
  const auto plus = [](Block x, const Block& y) {
    add_scaled(x.local, 1, y.local);
    return x;
  };
  const auto weigh = [more](Block x) { return with_rows_scaled(std::move(x), more, 1); };
  return {.metric = [=, &pair](const Block& x) { return plus(pair.apply_et(x), weigh(x)); },
          .tested = [=, &pair](const Block& b) { return plus(weigh(pair.solve_et(b)), b); },
          .test_vectors = [=, &pair](const Block& x) { return plus(pair.solve_et(weigh(x)), x); },
          .diagonal = plus(std::move(diagonal), more)};
}

class MatrixOperator : public Operator {
 public:
  MatrixOperator(const PencilSource& source, const LinearSolverSettings& settings)
      : layout_(source.layout),
        settings_(settings),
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

  // The model stays as it is, but its inner product depends on the ports. Outputs that see the held
  // states would leave nothing else in the first columns.
  std::optional<Ports> restated(const Block& B, const Block& Ct, const Block& Z0) override {
    if (!assembled() || settings_.discrete) return std::nullopt;
    Block ratios = input_ratios(a_.plain, B);
    if (ratios.cols() > 0 &&
        agreed(B.comm(),
               norm(with_rows_scaled(beside(solve_et(Ct), Z0), where_positive(ratios), 1)) == 0))
      input_ratios_ = std::move(ratios);
    return std::nullopt;
  }

  // The inner product of a general E gives none.
  NumericalRange numerical_range() override {
    if (!assembled() || mass_ == Mass::general) return {.height = self_adjoint() ? 0 : kInfinity};
    if (mass_solver_) return mass_solver_->range_of(a_.plain, a_.transposed);
    const Block scales = input_ratios_.cols() > 0 ? balancing_weights() : inner_product().diagonal;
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

  // The gain is made of VᵀB and EᵀV. So a penalty in B, or in the E of a discrete model, must weigh
  // with its square, or it would amplify errors that no norm sees. No columns if there is none.
  Block lacking_weights(const Block& weights) const {
    Block more = settings_.discrete && mass_solver_ && assembled()
                     ? penalty_ratios(a_.plain, e_.plain)
                     : input_ratios_;
    if (more.cols() == 0) return more;
    const Block given = weights.cols() > 0 ? weights : ones(layout_);
    const double typical = typical_entry(given);
    for (int i = 0; i < layout_.local_rows(); ++i) {
      double& entry = more.local(i, 0);
      entry = std::max(typical * entry * entry - given.local(i, 0), 0.0);
    }
    return more;
  }

  InnerProduct make_inner_product() override {
    if (mass_ == Mass::positive_definite) {
      const Block diagonal = diagonal_of(e_.plain), more = lacking_weights(diagonal);
      return more.cols() > 0 ? mass_product_plus(*this, diagonal, more)
                             : mass_product(*this, diagonal);
    }
    Block weights = balancing_weights();
    if (const Block more = lacking_weights(weights); more.cols() > 0) {
      if (weights.cols() == 0) weights = ones(layout_);
      add_scaled(weights.local, 1, more.local);
    }
    return mass_ == Mass::identity ? diagonal_product(std::move(weights))
                                   : general_product(*this, std::move(weights));
  }

  Layout layout_;
  Block input_ratios_{layout_, 0};
  LinearSolverSettings settings_;
  BothWays a_;
  BothWays e_;
  std::optional<MassSolver> mass_solver_;
  Mass mass_;
  RefinedSolvers solvers_;
  std::optional<ComplexSolvers> complex_solvers_;
  mutable std::optional<double> structure_abscissa_;
};

}  // namespace

std::unique_ptr<Operator> make_matrix_operator(const PencilSource& source,
                                               const LinearSolverSettings& settings) {
  return std::make_unique<MatrixOperator>(source, settings);
}

}  // namespace pdre
