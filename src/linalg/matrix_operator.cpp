#include "linalg/matrix_operator.hpp"

#include <algorithm>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "core/profile.hpp"
#include "core/text.hpp"
#include "linalg/mass_solver.hpp"
#include "linalg/shell.hpp"
#include "linalg/shift_cache.hpp"
#include "linalg/sparse.hpp"

namespace pdre {
namespace {

bool supports(Mat a, MatOperation operation) {
  PetscBool has = PETSC_FALSE;
  check(MatHasOperation(a, operation, &has));
  return has == PETSC_TRUE;
}

// Null if the implicit matrix cannot multiply by its transpose.
Handle<Mat> implicit_transpose(Mat a, const Layout& layout) {
  PetscBool known = PETSC_FALSE, symmetric = PETSC_FALSE;
  check(MatIsSymmetricKnown(a, &known, &symmetric));
  if (known == PETSC_TRUE && symmetric == PETSC_TRUE) return Handle<Mat>::share(a);
  if (!supports(a, MATOP_MULT_TRANSPOSE)) return {};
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
      if (supports(given, MATOP_MULT)) plain = Handle<Mat>::share(given);
      transposed = implicit_transpose(given, layout);
    }
    if (flipped) std::swap(plain, transposed);
    if (transposed == nullptr) {
      throw InputError(text(name, " is matrix-free and lacks ",
                            flipped ? "MATOP_MULT" : "MATOP_MULT_TRANSPOSE"));
    }
  }

  bool symmetric() const { return plain.get() == transposed.get(); }
};

class MatrixOperator : public Operator {
 public:
  MatrixOperator(const PencilSource& source, const LinearSolverSettings& settings)
      : source_(source),
        settings_(settings),
        a_(*source.A, source.layout, source.flipped, "A"),
        solvers_(settings.max_factorizations) {
    if (source.E == nullptr || source.E->get() == nullptr) return;
    e_ = BothWays(*source.E, source.layout, source.flipped, "E");
    const bool symmetric =
        e_.assembled && (e_.symmetric() || symmetric_to_rounding(e_.plain, e_.transposed));
    mass_solver_.emplace(e_.transposed, symmetric, settings.prefix);
    mass_ = mass_solver_->kind();
    // Projections in E's inner product would be wildly unstable. A general E gets balanced.
    if (mass_ == Mass::positive_definite && a_.assembled && !a_.symmetric() &&
        unbalanced_beside(a_.plain, e_.plain, source.layout)) {
      mass_ = Mass::general;
    }
  }

  const Layout& layout() const override { return source_.layout; }
  Mass mass() const override { return mass_; }
  bool diffusive() const override {
    return self_adjoint() || (assembled() && mass_ != Mass::general &&
                              diffusion_dominates(a_.plain, a_.transposed, layout()));
  }
  bool self_adjoint() const override { return a_.symmetric() && mass() != Mass::general; }
  bool solves_without_preconditioner() const override {
    return !assembled() && !chosen_by_user(settings_.prefix + "dre_");
  }
  bool can_apply_a() const override { return a_.plain != nullptr; }

  Block apply_a(const Block& x) const override { return timed_product(a_.plain, x); }
  Block apply_at(const Block& x) const override { return timed_product(a_.transposed, x); }
  Block apply_et(const Block& x) const override {
    return mass_solver_ ? timed_product(e_.transposed, x) : x;
  }
  Block solve_et(const Block& b) override { return mass_solver_ ? mass_solver_->solve(b) : b; }

  Block solve_shifted(double sigma, const Block& b) override {
    if (b.cols() == 0) return b;
    LinearSolver& solver = solvers_.get(
        sigma, [&](std::optional<LinearSolver> spare) { return set_up(sigma, std::move(spare)); });
    try {
      Block x = solver.solve(b);
      description_ = solver.description();
      scale(x.local, -1);
      return x;
    } catch (const SolveError&) {
      solvers_.erase(sigma);
      throw;
    }
  }

  Block balancing_weights() const override {
    if (!assembled() || self_adjoint()) return {layout(), 0};
    return balance(a_.plain, e_.plain, layout());
  }

  void retire(double sigma) override { solvers_.retire(sigma); }

  void release() override {
    solvers_.clear();
    if (mass_solver_) mass_solver_->release();
  }

  std::string description() const override { return description_; }

 private:
  bool assembled() const { return a_.assembled && e_.assembled; }

  static Block timed_product(Mat a, const Block& x) {
    const PhaseTimer timer(Phase::multiply);
    return product(a, x);
  }

  // Solvers get (σE − A)ᵀ, which is the sign that is positive definite for a stable pencil.
  LinearSolver set_up(double sigma, std::optional<LinearSolver> spare) {
    const PhaseTimer timer(Phase::factor);
    std::string name = sigma == 0 ? "A" : formatted("A - %.3g E", sigma);
    if (assembled() && spare) {
      check(MatZeroEntries(spare->matrix()));
      check(MatAXPY(spare->matrix(), -1, a_.transposed, SUBSET_NONZERO_PATTERN));
      check(MatAXPY(spare->matrix(), sigma, assembled_et(), SUBSET_NONZERO_PATTERN));
      spare->refactor(std::move(name));
      return std::move(*spare);
    }
    const Handle<Mat> matrix = assembled() ? assembled_shifted(sigma) : implicit_shifted(sigma);
    if (!kind_) {
      const bool large = assembled() && fill_is_too_large(matrix, layout());
      kind_ = large ? SolverKind::multigrid : SolverKind::direct;
    }
    return {matrix,
            {.prefix = settings_.prefix + "dre_",
             .name = std::move(name),
             .symmetric = self_adjoint(),
             .rtol = std::clamp(1e-4 * settings_.rtol, 1e-14, 1e-8),
             .kind = *kind_}};
  }

  Handle<Mat> assembled_et() const {
    return mass_solver_ ? Handle<Mat>::share(e_.transposed) : sparse_identity(layout());
  }

  Handle<Mat> assembled_shifted(double sigma) const {
    Handle<Mat> matrix;
    check(MatDuplicate(assembled_et(), MAT_COPY_VALUES, matrix.out()));
    check(MatScale(matrix, sigma));
    check(MatAXPY(matrix, -1, a_.transposed, DIFFERENT_NONZERO_PATTERN));
    check(MatSetOption(matrix, MAT_SPD, PETSC_FALSE));
    check(MatSetOption(matrix, MAT_SYMMETRIC, self_adjoint() ? PETSC_TRUE : PETSC_FALSE));
    return matrix;
  }

  Handle<Mat> implicit_shifted(double sigma) const {
    const auto work = std::make_shared<Handle<Vec>>();
    return make_shell(layout(), [this, sigma, work](Vec x, Vec y) {
      if (mass_solver_) {
        if (*work == nullptr) check(VecDuplicate(x, work->out()));
        check(MatMult(e_.transposed, x, *work));
      }
      check(MatMult(a_.transposed, x, y));
      check(VecAXPBY(y, sigma, -1, mass_solver_ ? work->get() : x));
    });
  }

  PencilSource source_;
  LinearSolverSettings settings_;
  BothWays a_;
  BothWays e_;
  std::optional<MassSolver> mass_solver_;
  Mass mass_ = Mass::identity;
  ShiftCache<LinearSolver> solvers_;
  std::optional<SolverKind> kind_;
  std::string description_ = "none";
};

}  // namespace

std::unique_ptr<Operator> make_matrix_operator(const PencilSource& source,
                                               const LinearSolverSettings& settings) {
  return std::make_unique<MatrixOperator>(source, settings);
}

}  // namespace pdre
