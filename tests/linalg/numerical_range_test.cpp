#include "linalg/numerical_range.hpp"
#include "operators/make_operator.hpp"

#include <gtest/gtest.h>

#include "dense/factor.hpp"
#include "problem/problem_data.hpp"
#include "support/reference.hpp"

namespace pdre::test {
namespace {

constexpr int kSize = 40;

NumericalRange range_of(const DenseSystem& system) {
  return make_operator(Problem(DistributedSystem(system).equation).data().source, {})
      ->numerical_range();
}

TEST(NumericalRange, EnclosesTheEigenvaluesAndKeepsDiffusionOffTheImaginaryAxis) {
  for (const double neighbour : {0.0, 0.25}) {
    DenseSystem system = convection_diffusion(kSize, 10, 1);
    system.E = identity(kSize);
    for (int i = 1; i < kSize; ++i) system.E(i, i - 1) = system.E(i - 1, i) = neighbour;
    EXPECT_LT(range_of(system).highest_frequency(0), 50) << "the fastest rate is above 6000";

    assign(system.A, 0, 0, Matrix{{3, 900}, {-900, 3}});
    const NumericalRange range = range_of(system);
    for (const auto value : eigenvalues(solve_linear(system.E, system.A))) {
      EXPECT_LE(std::abs(value.imag()), range.height);
      EXPECT_LE(value.real(), range.abscissa(std::abs(value.imag())));
    }
  }
}

}  // namespace
}  // namespace pdre::test
