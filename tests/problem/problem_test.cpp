#include "pdre/problem.hpp"

#include <gtest/gtest.h>

#include "problem/problem_data.hpp"
#include "support/reference.hpp"
#include "support/resource_limit.hpp"

namespace pdre::test {
namespace {

std::string refusal(const Equation& equation) {
  try {
    const Problem problem(equation);
  } catch (const InputError& error) {
    return error.what();
  }
  return "accepted";
}

template <class Change>
void expect_refusal(const std::string& words, const Change& change) {
  const DistributedSystem system(convection_diffusion(6, 1, 1));
  Equation equation = system.equation;
  change(equation);
  const std::string message = refusal(equation);
  EXPECT_NE(message.find(words), std::string::npos) << message;
}

// Under ulimit -v the BLAS would wait for its buffer for ever.
TEST(Problem, IsNotCheckedWithoutMemory) {
  const ScopedMemoryLimit limit(1);
  expect_refusal("checking the model needs at least", [](Equation&) {});
}

TEST(Problem, NamesWhatIsWrong) {
  expect_refusal("final time", [](Equation& e) { e.final_time = 0; });
  expect_refusal("B is missing", [](Equation& e) {
    e.B = nullptr;
    e.form = Form::filter;
  });
  expect_refusal("transpose would fit", [](Equation& e) { std::swap(e.C, e.Ct); });
  expect_refusal("Q is 1 x 1", [](Equation& e) { e.Q = {{1}}; });
  expect_refusal("Q is not symmetric", [](Equation& e) { e.Q = {{1, 0.5}, {0, 1}}; });
  expect_refusal("Q is not positive", [](Equation& e) { e.Q = {{1e9, 0}, {0, -1}}; });
  expect_refusal("R is not positive", [](Equation& e) { e.R = {{1, 1}, {1, 1}}; });
  expect_refusal("R contains NaN", [](Equation& e) { e.R = {{1, 0}, {0, kInfinity}}; });
  expect_refusal("N is too large", [](Equation& e) { e.N = {{2, 0}, {0, 0}}; });
  expect_refusal("accepted", [](Equation& e) { e.Q = {{1, 1 + 1e-15}, {1, 1 - 1e-15}}; });

  DenseSystem spoiled = convection_diffusion(6, 1, 1);
  spoiled.A(5, 4) = kNotMeasured;
  EXPECT_EQ(refusal(DistributedSystem(spoiled).equation), "A contains NaN or Inf");
}

TEST(Problem, KeepsASmallWeightBesideALargeOne) {
  const Weights w = make_weights(2, 1, diagonal({1e12, 1e-12}), {}, {}, {});
  EXPECT_NEAR(outer(w.output_factor)(1, 1), 1e-12, 1e-26);
}

TEST(Problem, FactorsAFullInitialValueOrRefusesIt) {
  const DistributedSystem system(convection_diffusion(50, 1, 1));
  const auto with_x0 = [&](Mat x0) {
    Equation equation = system.equation;
    equation.Z0 = nullptr;
    equation.X0 = x0;
    return equation;
  };
  const Matrix x0 = outer(random_matrix(50, 20, 2)), other = random_matrix(50, 50, 3);
  const Matrix z0 = gather(Problem(with_x0(sparse_mat(x0, system.layout))).data().Z0);
  EXPECT_EQ(z0.cols(), 20);
  EXPECT_LT(relative_error(outer(z0), x0), 1e-13);
  EXPECT_EQ(refusal(with_x0(sparse_mat(x0 + 1e-3 * other, system.layout))).substr(0, 19),
            "X0 is not symmetric");
  EXPECT_EQ(refusal(with_x0(sparse_mat(x0 - 1e-3 * outer(other), system.layout))).substr(0, 18),
            "X0 is not positive");
}

}  // namespace
}  // namespace pdre::test
