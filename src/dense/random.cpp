#include "dense/random.hpp"

namespace pdre {
namespace {

// The SplitMix64 finaliser.
std::uint64_t mix(std::uint64_t x) {
  x += 0x9e3779b97f4a7c15ULL;
  x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9ULL;
  x = (x ^ (x >> 27)) * 0x94d049bb133111ebULL;
  return x ^ (x >> 31);
}

}  // namespace

double random_entry(std::uint64_t seed, std::uint64_t row, std::uint64_t col) {
  return static_cast<double>(mix(mix(mix(seed) + col) + row) >> 11) * 0x1p-53;
}

Matrix pseudo_random(int rows, int cols, std::uint64_t seed) {
  Matrix result(rows, cols);
  for (int j = 0; j < cols; ++j) {
    for (int i = 0; i < rows; ++i) result(i, j) = 2 * random_entry(seed, i, j) - 1;
  }
  return result;
}

}  // namespace pdre
