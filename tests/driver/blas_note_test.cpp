#include "driver/blas_note.hpp"

#include <gtest/gtest.h>

namespace pdre::test {
namespace {

TEST(BlasNote, NamesNewerKernelsOnlyIfTheProcessorCanRunThem) {
  const auto advises = [](const char* kernels, VectorUnit processor, const std::string& wanted) {
    return blas_note(kernels, processor).find("OPENBLAS_CORETYPE=" + wanted) != std::string::npos;
  };
  EXPECT_TRUE(advises("Haswell", VectorUnit::avx512, "SkylakeX"));
  EXPECT_TRUE(advises("Prescott", VectorUnit::avx2, "Haswell"));
  EXPECT_EQ(blas_note("Zen", VectorUnit::avx2), "");
  EXPECT_EQ(blas_note("Cooperlake", VectorUnit::avx512), "");
}

}  // namespace
}  // namespace pdre::test
