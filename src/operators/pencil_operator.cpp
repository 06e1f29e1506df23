#include "operators/pencil_operator.hpp"

#include <algorithm>
#include <cmath>

#include "core/profile.hpp"
#include "core/text.hpp"
#include "operators/shift_cache.hpp"

namespace pdre {
namespace {

// Beyond this backward error a user's solver does not solve with the user's own products.
constexpr double kProductError = 1e-8;

Block through(const std::function<void(Mat, Mat)>& map, const Block& x, Phase phase) {
  const PhaseTimer timer(phase);
  Block y(x.layout, x.cols());
  if (x.cols() > 0) map(as_mat(x), as_mat(y));
  return y;
}

Block transposed_product(const Pencil& pencil, const Block& x) {
  return through([&](Mat in, Mat out) { pencil.apply_at(in, out); }, x, Phase::multiply);
}

class PencilOperator : public Operator {
 public:
  PencilOperator(const PencilSource& source, const LinearSolverSettings& settings)
      : layout_(source.layout),
        pencil_(source.pencil),
        transposed_(source.pencil->transposed()),
        rtol_(settings.solve_rtol()),
        solvers_(settings.max_factorizations) {
    if (source.flipped) std::swap(pencil_, transposed_);
    if (!pencil_) {
      throw InputError("the filter form and closed-loop runs need Pencil::transposed()");
    }
  }

  const Layout& layout() const override { return layout_; }

  Block apply_at(const Block& x) const override { return transposed_product(*pencil_, x); }

  Block apply_et(const Block& x) const override {
    if (pencil_->mass() == Mass::identity) return x;
    return through([&](Mat in, Mat out) { pencil_->apply_et(in, out); }, x, Phase::multiply);
  }

  Block solve_et(const Block& b) override {
    if (pencil_->mass() == Mass::identity) return b;
    if (!mass_system_) {
      const PhaseTimer timer(Phase::factor);
      const Pencil::Solver solver = pencil_->mass_solver();
      if (!solver) throw InputError("a Pencil with a mass matrix needs mass_solver()");
      mass_system_ = system_of("mass_solver()", solver, [this](auto& x) { return apply_et(x); });
    }
    return solve(*mass_system_, b, rtol_);
  }

  std::vector<Block> solve_each(const std::vector<ShiftedSystem>& systems) override {
    shifted_rtol_ = rtol_;
    for (const ShiftedSystem& system : systems)
      shifted_rtol_ = std::min(shifted_rtol_, system.rtol > 0 ? system.rtol : rtol_);
    return solve_in_turn(systems, [&](double pole, const Block& b) {
      const auto make = [&](std::optional<LinearSystem> spare) {
        spare.reset();
        return shifted_system(pole);
      };
      return solve(solvers_.get(pole, make), b, shifted_rtol_);
    });
  }

  double solve_error(double /*pole*/) const override { return shifted_rtol_; }

  NumericalRange numerical_range() override {
    const bool self_adjoint = pencil_ == transposed_ && pencil_->mass() != Mass::general;
    return {.height = self_adjoint ? 0 : kInfinity};
  }

  void retire(double pole) override { solvers_.retire(pole); }

  void release() override {
    solvers_.clear();
    mass_system_.reset();
  }

 private:
  InnerProduct make_inner_product() override {
    if (pencil_->mass() == Mass::identity) return diagonal_product({layout_, 0});
    if (pencil_->mass() == Mass::general) return general_product(*this, {layout_, 0});
    // A row of E times random vectors has about the size of its diagonal entry.
    constexpr int kSamples = 6;
    const Block samples = apply_et(signed_random_block(layout_, kSamples, 42));
    Block diagonal(layout_, 1);
    for (int i = 0; i < layout_.local_rows(); ++i) {
      diagonal.local(i, 0) = norm(rows(samples.local, i, 1)) * std::sqrt(3.0 / kSamples);
    }
    return mass_product(*this, std::move(diagonal));
  }

  LinearSystem shifted_system(double pole) const {
    const PhaseTimer timer(Phase::factor);
    const Pencil::Solver solver = pencil_->shifted_solver(pole);
    if (!solver) {
      throw NoShiftedSolver(
          "the Pencil has no shifted_solver(), which only -dre_basis polynomial can do without");
    }
    return system_of(formatted("shifted_solver(%g)", pole), solver, [this, pole](const Block& x) {
      Block y = apply_at(x);
      add_scaled(y.local, -pole, apply_et(x).local);
      return y;
    });
  }

  LinearSystem system_of(const std::string& name, const Pencil::Solver& solver,
                         const BlockMap& multiply) const {
    return {"the matrix of the Pencil's " + name, multiply,
            [solver](const Block& b) { return through(solver, b, Phase::solve); },
            typical_norm(multiply, layout_), kProductError};
  }

  static Block solve(const LinearSystem& system, const Block& b, double rtol) {
    try {
      return solve_refined(system, b, rtol);
    } catch (const InaccurateSolve& stall) {
      throw SingularShift(
          text(system.name, " is singular, or that solver is inaccurate: ", stall.what()));
    }
  }

  Layout layout_;
  std::shared_ptr<const Pencil> pencil_;
  std::shared_ptr<const Pencil> transposed_;
  double rtol_, shifted_rtol_ = 0;
  std::optional<LinearSystem> mass_system_;
  ShiftCache<LinearSystem> solvers_;
};

}  // namespace

void Pencil::apply_et(Mat /*x*/, Mat /*y*/) const {
  throw InputError("a Pencil with a mass matrix needs apply_et()");
}

std::unique_ptr<Operator> make_pencil_operator(const PencilSource& source,
                                               const LinearSolverSettings& settings) {
  return std::make_unique<PencilOperator>(source, settings);
}

}  // namespace pdre
