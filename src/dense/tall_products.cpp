#include "dense/tall_products.hpp"

#if defined(__x86_64__) && defined(__GNUC__)

#include <immintrin.h>

#include <algorithm>
#include <array>

#define PDRE_AVX2 __attribute__((target("avx2,fma")))
#define PDRE_UNROLLED _Pragma("GCC unroll 4")

namespace pdre {
namespace {

// A tile of 3 × 4 sums and its operands fill the 16 vector registers.
constexpr int kLanes = 4, kTall = 3, kNarrow = 4;
// Three columns of so many rows fit the first cache, and the narrow matrix the second.
constexpr int kChunkRows = 1024;
// Measured against OpenBLAS on an AMD EPYC.
constexpr int kLeastRows = 256, kMostColumns = 32;

const double* column(View a, int j) { return a.data + static_cast<std::size_t>(j) * a.stride; }

// c += alpha vᵀx for a tile. It asks for the next tile's columns of v meanwhile.
template <int kV, int kX>
PDRE_AVX2 void add_dots(double alpha, View v, View x, double* c, int stride) {
  __m256d sums[kV][kX] = {};
  const int whole = v.rows - v.rows % kLanes;
  for (int row = 0; row < whole; row += kLanes) {
    __m256d left[kV];
    PDRE_UNROLLED for (int i = 0; i < kV; ++i) {
      left[i] = _mm256_loadu_pd(column(v, i) + row);
      __builtin_prefetch(column(v, i + kV) + row, 0, 2);
    }
    PDRE_UNROLLED for (int j = 0; j < kX; ++j) {
      const __m256d right = _mm256_loadu_pd(column(x, j) + row);
      PDRE_UNROLLED for (int i = 0; i < kV; ++i) sums[i][j] =
          _mm256_fmadd_pd(left[i], right, sums[i][j]);
    }
  }
  PDRE_UNROLLED for (int j = 0; j < kX; ++j) {
    PDRE_UNROLLED for (int i = 0; i < kV; ++i) {
      double sum = sums[i][j][0] + sums[i][j][1] + sums[i][j][2] + sums[i][j][3];
      for (int row = whole; row < v.rows; ++row) sum += column(v, i)[row] * column(x, j)[row];
      c[static_cast<std::size_t>(j) * stride + i] += alpha * sum;
    }
  }
}

// x += v c for twelve rows from `row` on, and a c that is stored by rows.
template <int kX>
PDRE_AVX2 void add_combination(View v, int row, const double* c, int c_stride, double* x,
                               int stride) {
  constexpr int kAhead = 48;
  __m256d sums[kX][kTall] = {};
  for (int k = 0; k < v.cols; ++k, c += c_stride) {
    const double* source = column(v, k) + row;
    __builtin_prefetch(source + kAhead);
    __builtin_prefetch(source + kAhead + 2 * kLanes);
    __m256d left[kTall];
    PDRE_UNROLLED for (int i = 0; i < kTall; ++i) left[i] = _mm256_loadu_pd(source + kLanes * i);
    PDRE_UNROLLED for (int j = 0; j < kX; ++j) {
      const __m256d factor = _mm256_broadcast_sd(c + j);
      PDRE_UNROLLED for (int i = 0; i < kTall; ++i) sums[j][i] =
          _mm256_fmadd_pd(left[i], factor, sums[j][i]);
    }
  }
  PDRE_UNROLLED for (int j = 0; j < kX; ++j) {
    PDRE_UNROLLED for (int i = 0; i < kTall; ++i) {
      double* target = x + static_cast<std::size_t>(j) * stride + row + kLanes * i;
      _mm256_storeu_pd(target, _mm256_loadu_pd(target) + sums[j][i]);
    }
  }
}

template <int kV>
constexpr std::array kDotsFor{add_dots<kV, 1>, add_dots<kV, 2>, add_dots<kV, 3>, add_dots<kV, 4>};

void add_transposed(double alpha, View v, View x, double* c, int stride) {
  constexpr std::array kDots{kDotsFor<1>, kDotsFor<2>, kDotsFor<3>};
  for (int row = 0; row < v.rows; row += kChunkRows) {
    const int count = std::min(kChunkRows, v.rows - row);
    for (int i = 0; i < v.cols; i += kTall) {
      const View left = part(v, row, i, count, std::min(kTall, v.cols - i));
      for (int j = 0; j < x.cols; j += kNarrow) {
        const View right = part(x, row, j, count, std::min(kNarrow, x.cols - j));
        kDots[left.cols - 1][right.cols - 1](alpha, left, right,
                                             c + static_cast<std::size_t>(j) * stride + i, stride);
      }
    }
  }
}

void add_plain(double alpha, View v, View c, double* x, int stride) {
  // The processor follows only so many streams of memory at once.
  constexpr int kStreams = 16, kRows = kTall * kLanes;
  constexpr std::array kCombinations{add_combination<1>, add_combination<2>, add_combination<3>,
                                     add_combination<4>};
  const Matrix by_rows = alpha * tr(c);
  const int whole = v.rows - v.rows % kRows;
  for (int chunk = 0; chunk < whole; chunk += 170 * kRows) {
    for (int k = 0; k < v.cols; k += kStreams) {
      const View left = columns(v, k, std::min(kStreams, v.cols - k));
      for (int row = chunk; row < std::min(whole, chunk + 170 * kRows); row += kRows) {
        for (int j = 0; j < c.cols; j += kNarrow) {
          kCombinations[std::min(kNarrow, c.cols - j) - 1](
              left, row, column(by_rows, k) + j, c.cols, x + static_cast<std::size_t>(j) * stride,
              stride);
        }
      }
    }
  }
  multiply(alpha, rows(v, whole, v.rows - whole), c, 1, x + whole, stride);
}

}  // namespace

bool add_tall_product(double alpha, View a, View b, double* c, int stride) {
  static const bool supported = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  if (!supported || b.cols > kMostColumns || (a.transposed ? a.cols : a.rows) < kLeastRows)
    return false;
  if (a.transposed && b.transposed) return false;
  a.transposed ? add_transposed(alpha, tr(a), b, c, stride) : add_plain(alpha, a, b, c, stride);
  return true;
}

}  // namespace pdre

#else

bool pdre::add_tall_product(double, View, View, double*, int) { return false; }

#endif

#undef PDRE_UNROLLED
