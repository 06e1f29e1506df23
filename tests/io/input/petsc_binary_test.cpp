#include <gtest/gtest.h>

#include <bit>

#include "io/input/read_whole.hpp"

namespace pdre::test {
namespace {

using input::Index;

// The file claims 26 GB, nearly all of it a hole. Only the last row has its entries.
TEST(PetscBinary, TakesTheNonzerosFromTheRowsIfTheHeaderCannotHoldThem) {
  constexpr Index kRows = 3, kLong = 1100000000, kEntries = 2 * kLong + 2;
  const InputScratch scratch;
  std::ofstream file(scratch.path(), std::ios::binary);
  const auto put = [&](Index position, int width, std::initializer_list<Index> numbers) {
    file.seekp(position);
    for (const Index number : numbers) {
      for (int byte = width - 1; byte >= 0; --byte) file.put(static_cast<char>(number >> 8 * byte));
    }
  };
  put(0, 4, {1211216, kRows, kLong, INT32_MAX, kLong, kLong, 2});
  const Index values_at = 4 * (4 + kRows + kEntries);
  put(values_at - 8, 4, {5, kLong - 1});
  put(values_at + 8 * (kEntries - 2), 8, {std::bit_cast<Index>(1.5), std::bit_cast<Index>(-2.0)});
  file.close();
  if (!file) GTEST_SKIP() << "this file system cannot hold the file";

  const input::SourcePtr source = scratch.open()->matrix();
  EXPECT_EQ(source->shape().entries, kEntries);
  const Index before = source->count_entries({0, 3}) + source->count_entries({1, 3});
  Entries last(source->shape());
  source->read({2, 3, before}, last);
  EXPECT_EQ(last.values, (decltype(last.values){{{2, 5}, 1.5}, {{2, kLong - 1}, -2.0}}));

  std::filesystem::resize_file(scratch.path(), values_at + 8 * kEntries - 1);
  EXPECT_THROW(scratch.open(), InputError);
}

}  // namespace
}  // namespace pdre::test
