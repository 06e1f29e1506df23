#include "linalg/spectral_bounds.hpp"
#include "operators/make_operator.hpp"

#include <gtest/gtest.h>

#include "dense/factor.hpp"
#include "problem/problem_data.hpp"
#include "support/reference.hpp"

namespace pdre::test {
namespace {

constexpr int kSize = 40;

SpectralBounds bounds_of(const DenseSystem& system) {
  return make_operator(Problem(DistributedSystem(system).equation).data().source, {})
      ->spectral_bounds();
}

TEST(SpectralBounds, EncloseTheEigenvaluesAndKeepDiffusionOffTheImaginaryAxis) {
  for (const double neighbour : {0.0, 0.25}) {
    DenseSystem system = convection_diffusion(kSize, 10, 1);
    system.E = identity(kSize);
    for (int i = 1; i < kSize; ++i) system.E(i, i - 1) = system.E(i - 1, i) = neighbour;
    EXPECT_LT(bounds_of(system).range.highest_frequency(0), 50) << "the fastest rate is above 6000";

    assign(system.A, 0, 0, Matrix{{3, 900}, {-900, 3}});
    const SpectralBounds bounds = bounds_of(system);
    for (const auto value : eigenvalues(solve_linear(system.E, system.A))) {
      EXPECT_LE(std::abs(value.imag()), bounds.range.height);
      EXPECT_LE(value.real(), bounds.range.abscissa(std::abs(value.imag())));
    }
    EXPECT_TRUE(bounds.penalised.empty());
  }
}

TEST(SpectralBounds, FindPenalisedRowsOfDifferentSizes) {
  DenseSystem system = convection_diffusion(kSize, 10, 1);
  system.A(0, 0) = -1e30;
  system.A(7, 7) = -1e12;
  system.A(9, 9) = -1e5;
  const std::vector<PenalisedRows> gaps = bounds_of(system).penalised;
  ASSERT_EQ(gaps.size(), 2);
  EXPECT_EQ(norm(gaps[1].mask), 1);
  const PenalisedRows& rows = gaps[0];
  Matrix wanted(kSize, 1);
  wanted(0, 0) = wanted(7, 0) = 1;
  EXPECT_EQ(norm(gather(rows.mask) - wanted), 0);
  for (const auto value : eigenvalues(copy(part(system.A, 8, 8, kSize - 8, kSize - 8)))) {
    EXPECT_LT(std::abs(value), 1.1 * rows.other_rates);
  }
  EXPECT_LE(rows.rate, 1e12);
}

}  // namespace
}  // namespace pdre::test
