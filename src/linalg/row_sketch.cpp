#include "linalg/row_sketch.hpp"

#include "dense/random.hpp"

namespace pdre {

RowSketch::RowSketch(const Layout& layout) : signed_buckets_(layout.local_rows()) {
  constexpr int kSeed = 17;
  for (int i = 0; i < layout.local_rows(); ++i) {
    signed_buckets_[i] =
        static_cast<std::uint8_t>(2 * kRows * random_entry(kSeed, layout.first_row() + i, 0));
  }
}

Matrix RowSketch::local(const Block& x) const {
  Matrix sums(2 * kRows, x.cols());
  for (int j = 0; j < x.cols(); ++j) {
    for (int i = 0; i < x.local.rows(); ++i) sums(signed_buckets_[i], j) += x.local(i, j);
  }
  return rows(sums, 0, kRows) - rows(sums, kRows, kRows);
}

}  // namespace pdre
