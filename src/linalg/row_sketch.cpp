#include "linalg/row_sketch.hpp"

#include <algorithm>

#include "dense/random.hpp"

namespace pdre {
namespace {

constexpr int kSeed = 17;

}  // namespace

RowSketch::RowSketch(const Layout& layout) : signs_(layout.local_rows()) {
  for (int i = 0; i < layout.local_rows(); ++i) {
    signs_[i] = random_entry(kSeed, layout.first_row() + i, 0) < 0.5 ? -1 : 1;
  }
}

Matrix RowSketch::local(const Block& x) const {
  Matrix sums(2 * kRows, x.cols());
  for (int i = 0, count = 0; i < x.local.rows(); i += count) {
    const PetscInt row = x.layout.first_row() + i;
    const int within = static_cast<int>(row % kRows);
    const int first =
        (within + static_cast<int>(kRows * random_entry(kSeed, row / kRows, 1))) % kRows;
    count = std::min(kRows - within, x.local.rows() - i);
    for (int j = 0; j < x.cols(); ++j) {
      double* __restrict target = &sums(first, j);
      const double* source = x.local.data() + View(x.local).offset(i, j);
      for (int r = 0; r < count; ++r) target[r] += signs_[i + r] * source[r];
    }
  }
  return rows(sums, 0, kRows) + rows(sums, kRows, kRows);
}

}  // namespace pdre
