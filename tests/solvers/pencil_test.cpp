#include <gtest/gtest.h>

#include "core/check.hpp"
#include "dense/factor.hpp"
#include "pdre/pdre.hpp"
#include "support/reference.hpp"

namespace pdre::test {
namespace {

// A pair of small matrices that every rank holds. Its solvers are loose, and have to be refined.
class DensePair : public Pencil {
 public:
  DensePair(Matrix a, Matrix e, Mass mass, bool transposable)
      : a_(std::move(a)),
        e_(std::move(e)),
        mass_(mass),
        transposable_(transposable),
        layout_(test_layout(a_.rows())) {}

  MPI_Comm comm() const override { return layout_.comm(); }
  PetscInt local_rows() const override { return layout_.local_rows(); }
  Mass mass() const override { return mass_; }
  void apply_at(Mat x, Mat y) const override { store(tr(a_) * gather(x), y); }
  void apply_et(Mat x, Mat y) const override { store(tr(e_) * gather(x), y); }
  Solver shifted_solver(double sigma) const override { return solver_for(a_ - sigma * e_); }
  Solver mass_solver() const override { return solver_for(e_); }
  std::shared_ptr<const Pencil> transposed() const override {
    return transposable_ ? std::make_shared<DensePair>(copy(tr(a_)), copy(tr(e_)), mass_, true)
                         : nullptr;
  }

 private:
  void store(const Matrix& whole, Mat y) const {
    check(MatCopy(as_mat(distribute(whole, layout_)), y, SAME_NONZERO_PATTERN));
  }
  Solver solver_for(const Matrix& matrix) const {
    return [this, loose = 1.001 * tr(matrix)](Mat b, Mat x) {
      store(solve_linear(loose, gather(b)), x);
    };
  }

  Matrix a_, e_;
  Mass mass_;
  bool transposable_;
  Layout layout_;
};

TEST(Pencil, WithAMassMatrixGivesTheSolutionAndTheGain) {
  constexpr int n = 50;
  for (const auto& [mass, above] :
       {std::pair{Mass::positive_definite, 0.2}, {Mass::general, -0.1}}) {
    DenseSystem dense = convection_diffusion(n, 10, 1);
    scale(dense.A, 0.01);
    dense.Z0 = {};
    dense.E = identity(n);
    for (int i = 1; i < n; ++i) dense.E(i, i - 1) = 0.2, dense.E(i - 1, i) = above;
    const Matrix wanted = reference_solution(dense, {1})[0];
    const DistributedSystem system(dense);
    for (const bool transposable : {false, true}) {
      Equation equation = system.equation;
      equation.A = equation.E = nullptr;
      equation.pencil = std::make_shared<DensePair>(dense.A, dense.E, mass, transposable);
      const Solution solution = solve(Problem(equation), {.steps = 2});
      ASSERT_TRUE(solution.converged());
      const Matrix v = gather(solution.V());
      EXPECT_LT(relative_error(v * solution.Y(1) * tr(v), wanted), 1e-6);
      EXPECT_LT(
          relative_error(gather(gain_transposed(solution, 0)), tr(dense.E) * wanted * dense.B),
          1e-6);
    }
  }
}

}  // namespace
}  // namespace pdre::test
