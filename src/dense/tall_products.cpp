#include "dense/tall_products.hpp"

#include <algorithm>

#include "dense/kernel_macros.hpp"

namespace pdre {
namespace {

// A tile of kTall × 4 sums and its operands fill the vector registers.
struct Avx2 {
  using Vector = double __attribute__((vector_size(32), aligned(8), may_alias));
  static constexpr int kLanes = 4, kTall = 3;
};
struct Avx512 {
  using Vector = double __attribute__((vector_size(64), aligned(8), may_alias));
  static constexpr int kLanes = 8, kTall = 6;
};
constexpr int kNarrow = 4;
// So many rows of the narrow matrix fit the second cache. All tiles divide it.
constexpr int kChunkRows = 2064;

const double* column(View a, int j) { return a.data + static_cast<std::size_t>(j) * a.stride; }

// c += alpha vᵀx for a tile. It asks for the next tile's columns of v meanwhile.
template <class Tile, int kV = Tile::kTall, int kX = kNarrow>
PDRE_KERNEL void add_dots(double alpha, View v, View x, double* c, int stride) {
  if constexpr (kV > 1 && kX == kNarrow) {
    if (v.cols < kV) return add_dots<Tile, kV - 1>(alpha, v, x, c, stride);
  }
  if constexpr (kX > 1) {
    if (x.cols < kX) return add_dots<Tile, kV, kX - 1>(alpha, v, x, c, stride);
  }
  using Vector = typename Tile::Vector;
  Vector sums[kV][kX] = {};
  const int whole = v.rows - v.rows % Tile::kLanes;
  for (int row = 0; row < whole; row += Tile::kLanes) {
    Vector left[kV];
    PDRE_UNROLLED for (int i = 0; i < kV; ++i) {
      left[i] = *reinterpret_cast<const Vector*>(column(v, i) + row);
      __builtin_prefetch(column(v, i + kV) + row, 0, 2);
    }
    PDRE_UNROLLED for (int j = 0; j < kX; ++j) {
      const Vector right = *reinterpret_cast<const Vector*>(column(x, j) + row);
      PDRE_UNROLLED for (int i = 0; i < kV; ++i) sums[i][j] += left[i] * right;
    }
  }
  PDRE_UNROLLED for (int j = 0; j < kX; ++j) {
    PDRE_UNROLLED for (int i = 0; i < kV; ++i) {
      double sum = 0;
      PDRE_UNROLLED for (int lane = 0; lane < Tile::kLanes; ++lane) sum += sums[i][j][lane];
      for (int row = whole; row < v.rows; ++row) sum += column(v, i)[row] * column(x, j)[row];
      c[static_cast<std::size_t>(j) * stride + i] += alpha * sum;
    }
  }
}

// x += v c for kTall vectors of rows from `row` on, and a c that is stored by rows.
template <class Tile, int kX = kNarrow>
PDRE_KERNEL void add_combination(View v, int row, View c, double* x, int stride) {
  if constexpr (kX > 1) {
    if (c.rows < kX) return add_combination<Tile, kX - 1>(v, row, c, x, stride);
  }
  using Vector = typename Tile::Vector;
  constexpr int kTall = Tile::kTall, kAhead = 96, kLine = 8;
  Vector sums[kX][kTall] = {};
  for (int k = 0; k < v.cols; ++k) {
    const double* source = column(v, k) + row;
    PDRE_UNROLLED for (int i = 0; i < kTall * Tile::kLanes; i += kLine)
        __builtin_prefetch(source + kAhead + i);
    PDRE_UNROLLED for (int j = 0; j < kX; ++j) {
      PDRE_UNROLLED for (int i = 0; i < kTall; ++i) sums[j][i] +=
          reinterpret_cast<const Vector*>(source)[i] * column(c, k)[j];
    }
  }
  PDRE_UNROLLED for (int j = 0; j < kX; ++j) {
    auto* target = reinterpret_cast<Vector*>(x + static_cast<std::size_t>(j) * stride + row);
    PDRE_UNROLLED for (int i = 0; i < kTall; ++i) target[i] += sums[j][i];
  }
}

template <class Tile>
PDRE_KERNEL void add_transposed(double alpha, View v, View x, double* c, int stride) {
  for (int row = 0; row < v.rows; row += kChunkRows) {
    const int count = std::min(kChunkRows, v.rows - row);
    for (int i = 0; i < v.cols; i += Tile::kTall) {
      for (int j = 0; j < x.cols; j += kNarrow) {
        add_dots<Tile>(alpha, {column(v, i) + row, count, v.cols - i, v.stride},
                       {column(x, j) + row, count, x.cols - j, x.stride},
                       c + static_cast<std::size_t>(j) * stride + i, stride);
      }
    }
  }
}

template <class Tile>
PDRE_KERNEL void add_plain(double alpha, View v, View c, double* x, int stride) {
  // The processor follows only so many streams of memory at once.
  constexpr int kStreams = 32, kRows = Tile::kTall * Tile::kLanes;
  const Matrix by_rows = alpha * tr(c);
  const int whole = v.rows - v.rows % kRows;
  for (int chunk = 0; chunk < whole; chunk += kChunkRows) {
    for (int k = 0; k < v.cols; k += kStreams) {
      const View left = columns(v, k, std::min(kStreams, v.cols - k));
      for (int row = chunk; row < std::min(whole, chunk + kChunkRows); row += kRows) {
        for (int j = 0; j < c.cols; j += kNarrow) {
          add_combination<Tile>(left, row, {column(by_rows, k) + j, c.cols - j, left.cols, c.cols},
                                x + static_cast<std::size_t>(j) * stride, stride);
        }
      }
    }
  }
  multiply(alpha, rows(v, whole, v.rows - whole), c, 1, x + whole, stride);
}

template <class Tile>
PDRE_KERNEL void add(double alpha, View a, View b, double* c, int stride) {
  if (a.transposed) return add_transposed<Tile>(alpha, tr(a), b, c, stride);
  add_plain<Tile>(alpha, a, b, c, stride);
}

#ifdef __x86_64__
[[gnu::target("avx2,fma")]] void add_with_avx2(double alpha, View a, View b, double* c,
                                               int stride) {
  add<Avx2>(alpha, a, b, c, stride);
}

[[gnu::target("avx512f")]] void add_with_avx512(double alpha, View a, View b, double* c,
                                                int stride) {
  add<Avx512>(alpha, a, b, c, stride);
}
#endif

}  // namespace

bool add_tall_product([[maybe_unused]] double alpha, View a, View b, [[maybe_unused]] double* c,
                      [[maybe_unused]] int stride, [[maybe_unused]] int most_lanes) {
  // Measured against OpenBLAS on an AMD EPYC.
  constexpr int kLeastRows = 64, kMostColumns = 64;
  if (b.cols > kMostColumns || (a.transposed ? a.cols : a.rows) < kLeastRows ||
      (a.transposed && b.transposed))
    return false;
#ifdef __x86_64__
  if (most_lanes >= Avx512::kLanes && __builtin_cpu_supports("avx512f")) {
    add_with_avx512(alpha, a, b, c, stride);
    return true;
  }
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    add_with_avx2(alpha, a, b, c, stride);
    return true;
  }
#endif
  return false;
}

}  // namespace pdre
