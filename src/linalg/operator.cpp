#include "linalg/operator.hpp"

#include <cmath>

#include "core/profile.hpp"
#include "core/text.hpp"
#include "linalg/matrix_operator.hpp"
#include "linalg/shift_cache.hpp"

namespace pdre {
namespace {

// Beyond this backward error a user's solver does not solve with the user's own products.
constexpr double kWrongSolver = 1e-8;

Block through(const std::function<void(Mat, Mat)>& map, const Block& x, Phase phase) {
  const PhaseTimer timer(phase);
  Block y(x.layout, x.cols());
  if (x.cols() > 0) map(as_mat(x), as_mat(y));
  return y;
}

// The Operator of a user's Pencil.
class PencilOperator : public Operator {
 public:
  PencilOperator(const PencilSource& source, const LinearSolverSettings& settings)
      : layout_(source.layout),
        pencil_(source.pencil),
        transposed_(source.pencil->transposed()),
        solvers_(settings.max_factorizations) {
    if (source.flipped) std::swap(pencil_, transposed_);
    if (!pencil_) {
      throw InputError("the filter form and closed-loop runs need Pencil::transposed()");
    }
  }

  const Layout& layout() const override { return layout_; }
  Mass mass() const override { return pencil_->mass(); }
  bool can_apply_a() const override { return transposed_ != nullptr; }

  Block apply_a(const Block& x) const override {
    return through([&](Mat in, Mat out) { transposed_->apply_at(in, out); }, x, Phase::multiply);
  }
  Block apply_at(const Block& x) const override {
    return through([&](Mat in, Mat out) { pencil_->apply_at(in, out); }, x, Phase::multiply);
  }
  Block apply_et(const Block& x) const override {
    if (mass() == Mass::identity) return x;
    return through([&](Mat in, Mat out) { pencil_->apply_et(in, out); }, x, Phase::multiply);
  }

  Block solve_et(const Block& b) override {
    if (mass() == Mass::identity) return b;
    if (!mass_solver_) {
      const PhaseTimer timer(Phase::factor);
      mass_solver_ = pencil_->mass_solver();
      if (!mass_solver_) throw InputError("a Pencil with a mass matrix needs mass_solver()");
    }
    return checked_solve(
        mass_solver_, [this](const Block& x) { return apply_et(x); }, b, "mass_solver()");
  }

  Block solve_shifted(double sigma, const Block& b) override {
    const Pencil::Solver& solver = solvers_.get(sigma, [&](std::optional<Pencil::Solver> spare) {
      const PhaseTimer timer(Phase::factor);
      spare.reset();
      Pencil::Solver made = pencil_->shifted_solver(sigma);
      if (!made) {
        throw NoShiftedSolver(
            "the Pencil has no shifted_solver(), which only -dre_basis polynomial can do without");
      }
      return made;
    });
    const auto shifted = [&](const Block& x) {
      Block y = apply_at(x);
      add_scaled(y.local, -sigma, apply_et(x).local);
      return y;
    };
    return checked_solve(solver, shifted, b, formatted("shifted_solver(%g)", sigma));
  }

  void retire(double sigma) override { solvers_.retire(sigma); }

  void release() override {
    solvers_.clear();
    mass_solver_ = nullptr;
  }

 private:
  // Refines a loose solver's answer, since the error estimate relies on accurate solves.
  Block checked_solve(const Pencil::Solver& solver, const std::function<Block(const Block&)>& apply,
                      const Block& b, const std::string& name) const {
    if (b.cols() == 0) return b;
    const auto size = [](const Block& x) {
      const std::vector<double> norms = column_norms(x);
      return norm(View(norms.data(), 1, x.cols(), 1));
    };
    const Block probe = signed_random_block(layout_, 1, 3);
    const double matrix_norm = size(apply(probe)) / size(probe), b_norm = size(b);
    Block x = through(solver, b, Phase::solve);
    for (double previous = kInfinity;;) {
      Block residual = apply(x);
      add_scaled(residual.local, -1, b.local);
      const double error = size(residual), scale = matrix_norm * size(x) + b_norm;
      if (error <= 1e-10 * b_norm) return x;
      const bool stalled = !(error < 0.3 * previous) || error <= 200 * kEpsilon * scale;
      if (stalled && error <= kWrongSolver * scale && error <= 1e-4 * b_norm) return x;
      if (stalled) {
        throw SingularShift(text("the Pencil's ", name, " leaves a relative residual of ",
                                 error / b_norm, ": it is inaccurate, or the matrix is singular"));
      }
      previous = error;
      add_scaled(x.local, -1, through(solver, residual, Phase::solve).local);
    }
  }

  Layout layout_;
  std::shared_ptr<const Pencil> pencil_;
  std::shared_ptr<const Pencil> transposed_;
  Pencil::Solver mass_solver_;
  ShiftCache<Pencil::Solver> solvers_;
};

}  // namespace

void Pencil::apply_et(Mat /*x*/, Mat /*y*/) const {
  throw InputError("a Pencil with a mass matrix needs apply_et()");
}

Block Operator::apply_a(const Block& /*x*/) const {
  throw std::logic_error("this operator cannot apply A");
}

std::unique_ptr<Operator> make_operator(const PencilSource& source,
                                        const LinearSolverSettings& settings) {
  if (source.pencil) return std::make_unique<PencilOperator>(source, settings);
  return make_matrix_operator(source, settings);
}

}  // namespace pdre
