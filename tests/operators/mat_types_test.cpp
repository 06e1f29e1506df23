#include <gtest/gtest.h>

#include <array>

#include "core/compat.hpp"
#include "dense/factor.hpp"
#include "linalg/shell.hpp"
#include "linalg/sparse.hpp"
#include "linalg/sparse_builder.hpp"
#include "operators/make_operator.hpp"
#include "problem/problem_data.hpp"
#include "support/reference.hpp"

namespace pdre::test {
namespace {

constexpr int kSize = 6;

class MatTypes : public testing::Test {
 protected:
  Handle<Mat> stored(unsigned seed) const {
    return sparse_mat(random_matrix(kSize, kSize, seed) - 6.0 * identity(kSize), layout_);
  }
  Handle<Mat> constant(double value) const {
    Handle<Mat> a;
    check(MatCreateConstantDiagonal(layout_.comm(), layout_.local_rows(), layout_.local_rows(),
                                    kSize, kSize, value, a.out()));
    return a;
  }
  static Handle<Mat> transposed(Mat inner) {
    Handle<Mat> a;
    check(MatCreateTranspose(inner, a.out()));
    return a;
  }
  Handle<Mat> nest(const std::array<Mat, 4>& blocks) const {
    Handle<Mat> a;
    check(MatCreateNest(layout_.comm(), 2, nullptr, 2, nullptr, blocks.data(), a.out()));
    return a;
  }
  Handle<Mat> composite(MatCompositeType type) const {
    const Handle<Mat> first = stored(1), second = stored(2);
    const std::array<Mat, 2> parts{first, second};
    Handle<Mat> a;
    check(MatCreateComposite(layout_.comm(), 2, parts.data(), a.out()));
    check(MatCompositeSetType(a, type));
    return a;
  }
  // Without a transpose.
  Handle<Mat> doubling() const {
    return make_shell(layout_, [](Vec x, Vec y) { check(VecAXPBY(y, 2, 0, x)); });
  }

  // Solves with the pair, checks that against its products, and says whether entries were used.
  static bool solves_by_entries(Mat a, Mat e = nullptr) {
    const Layout layout = Layout::of_rows(a);
    const Block b = random_block(layout, 2, 1);
    const Handle<Mat> ports = to_mat(b);
    Equation equation;
    equation.A = a;
    equation.E = e;
    equation.B = equation.Ct = ports;
    const auto pencil = make_operator(Problem(equation).data().source, {});
    const Matrix mass = e != nullptr ? gather(e) : identity(static_cast<int>(layout.size()));
    EXPECT_LT(relative_error(gather(pencil->solve_shifted(0.5, b)),
                             solve_linear(copy(tr(gather(a) - 0.5 * mass)), gather(b))),
              1e-7);
    return pencil->assembled();
  }

  Layout layout_ = test_layout(kSize);
};

TEST_F(MatTypes, WrappersOfStoredMatricesAreConverted) {
  EXPECT_TRUE(solves_by_entries(stored(1), constant(3)));
  EXPECT_TRUE(solves_by_entries(transposed(stored(1))));
  EXPECT_TRUE(solves_by_entries(composite(MAT_COMPOSITE_ADDITIVE)));
  EXPECT_TRUE(solves_by_entries(composite(MAT_COMPOSITE_MULTIPLICATIVE)));
  EXPECT_TRUE(solves_by_entries(nest({constant(-2), transposed(stored(1)), nullptr, stored(2)})));
}

TEST_F(MatTypes, ASaddlePointNestHoldsItsConstraintsOnce) {
  const Handle<Mat> g = SparseBuilder()
                            .add_diagonal(random_block({layout_.comm(), PETSC_DECIDE, 2}, 1, 3))
                            .matrix(layout_, {layout_.comm(), PETSC_DECIDE, 2});
  EXPECT_TRUE(solves_by_entries(nest({stored(1), g, transposed(g), nullptr})));
}

#ifdef PETSC_HAVE_HYPRE
TEST_F(MatTypes, AMatrixOfHypreIsConverted) {
  Handle<Mat> a;
  check(MatConvert(stored(1), MATHYPRE, MAT_INITIAL_MATRIX, a.out()));
  EXPECT_TRUE(solves_by_entries(a));
}
#endif

TEST_F(MatTypes, AWrapperThatWasScaledKeepsItsValues) {
  const Handle<Mat> a = composite(MAT_COMPOSITE_ADDITIVE);
  check(MatScale(a, 3));
  EXPECT_FALSE(solves_by_entries(a));
}

TEST_F(MatTypes, ANestWithAShellIsMatrixFreeOrRefused) {
  const Handle<Mat> shell = doubling(), a = nest({stored(1), shell, nullptr, stored(2)});
  EXPECT_THROW(as_aij(a), InputError);
  EXPECT_THROW(solves_by_entries(a), InputError);
  set_shell_operation(shell, MATOP_MULT_TRANSPOSE, MatMult);
  EXPECT_FALSE(solves_by_entries(a));
}

}  // namespace
}  // namespace pdre::test
