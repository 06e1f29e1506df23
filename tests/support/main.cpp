#include <gtest/gtest.h>
#include <slepcsys.h>

#include "core/mpi.hpp"

namespace {

// Ranks other than 0 speak only of their failures.
class FailurePrinter : public testing::EmptyTestEventListener {
  void OnTestPartResult(const testing::TestPartResult& result) override {
    if (result.failed()) std::cerr << "rank " << pdre::rank_of(PETSC_COMM_WORLD) << ": " << result;
  }
};

}  // namespace

int main(int argc, char** argv) {
  testing::InitGoogleTest(&argc, argv);
  if (SlepcInitialize(&argc, &argv, nullptr, nullptr) != 0) return 1;
  if (pdre::rank_of(PETSC_COMM_WORLD) != 0) {
    auto& listeners = testing::UnitTest::GetInstance()->listeners();
    delete listeners.Release(listeners.default_result_printer());
    listeners.Append(new FailurePrinter);
  }
  const int status = RUN_ALL_TESTS();
  return SlepcFinalize() != 0 ? 1 : status;
}
