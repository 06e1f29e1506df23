// Forward and back substitution for a block of right-hand sides. Reading the factors from memory
// takes longer than the arithmetic, so up to eight columns are interleaved and share one pass.

#include "direct/sweep.hpp"

#include <algorithm>

#include "dense/kernel_macros.hpp"

namespace pdre {
namespace {

using Four = double __attribute__((vector_size(32)));

// One unknown, for all right-hand sides of a pass.
template <class Vector, int kVectors>
struct Lanes {
  static constexpr int kCount = kVectors * sizeof(Vector) / sizeof(double);
  Vector part[kVectors];

  PDRE_KERNEL void assign(const Lanes& x) {
    PDRE_UNROLLED for (int q = 0; q < kVectors; ++q) part[q] = x.part[q];
  }
  PDRE_KERNEL void subtract(double factor, const Lanes& x) {
    PDRE_UNROLLED for (int q = 0; q < kVectors; ++q) part[q] -= factor * x.part[q];
  }
  PDRE_KERNEL void scale(double factor) {
    PDRE_UNROLLED for (int q = 0; q < kVectors; ++q) part[q] *= factor;
  }
};

// How many values ahead memory is asked for. Measured on an AMD EPYC with a 2D mesh of 10⁶ nodes.
constexpr int kPrefetch = 256;

// The place that a sweep has reached.
template <class Unknown>
struct Position {
  Unknown* unknown;
  const int* row;
  const double* value;
};

template <int kWidth, class Unknown>
PDRE_KERNEL void forward_node(int rows_below, Unknown* x, Position<Unknown>& at) {
  Unknown own[kWidth];
  PDRE_UNROLLED for (int i = 0; i < kWidth; ++i) {
    own[i].assign(*at.unknown);
    PDRE_UNROLLED for (int j = 0; j < i; ++j) own[i].subtract(*at.value++, own[j]);
    own[i].scale(*at.value++);
    at.unknown++->assign(own[i]);
  }
  for (int i = 0; i < rows_below; ++i, ++at.row) {
    __builtin_prefetch(at.value + kPrefetch);
    Unknown below;
    below.assign(x[*at.row]);
    PDRE_UNROLLED for (int j = 0; j < kWidth; ++j) below.subtract(*at.value++, own[j]);
    x[*at.row].assign(below);
  }
}

template <int kWidth, class Unknown>
PDRE_KERNEL void backward_node(int rows_below, const Unknown* x, Position<Unknown>& at) {
  Unknown own[kWidth];
  at.unknown -= kWidth;
  PDRE_UNROLLED for (int j = 0; j < kWidth; ++j) own[j].assign(at.unknown[j]);
  for (int i = 0; i < rows_below; ++i) {
    __builtin_prefetch(at.value - kPrefetch);
    const Unknown& below = x[*--at.row];
    PDRE_UNROLLED for (int j = kWidth - 1; j >= 0; --j) own[j].subtract(*--at.value, below);
  }
  PDRE_UNROLLED for (int i = kWidth - 1; i >= 0; --i) {
    own[i].scale(*--at.value);
    PDRE_UNROLLED for (int j = i - 1; j >= 0; --j) own[j].subtract(*--at.value, own[i]);
    at.unknown[i].assign(own[i]);
  }
}

// With the width a constant, a node's unknowns stay in registers.
template <bool kForward, int kWidth = 1, class Unknown>
PDRE_KERNEL void visit(Supernodal::Node node, Unknown* x, Position<Unknown>& at) {
  if constexpr (kWidth < Supernodal::kWidest) {
    if (node.width != kWidth) return visit<kForward, kWidth + 1>(node, x, at);
  }
  if constexpr (kForward) {
    forward_node<kWidth>(node.rows_below, x, at);
  } else {
    backward_node<kWidth>(node.rows_below, x, at);
  }
}

template <class Unknown>
PDRE_KERNEL void pass(const SparseFactors& factors, View b, double* x, std::size_t x_stride,
                      LargeArray<double>& work) {
  constexpr std::size_t kLanes = Unknown::kCount;
  if (work.size() < kLanes * b.rows) work = LargeArray<double>(kLanes * b.rows);
  for (int i = 0; i < b.rows; ++i) {
    double* lanes = work.data() + kLanes * factors.row_position[i];
    PDRE_UNROLLED for (int j = 0; j < Unknown::kCount; ++j) lanes[j] = j < b.cols ? b(i, j) : 0;
  }

  auto* unknowns = reinterpret_cast<Unknown*>(work.data());
  const Supernodal& lower = factors.lower;
  Position<Unknown> at{unknowns, lower.rows.data(), lower.values.data()};
  for (const Supernodal::Node node : lower.nodes) visit<true>(node, unknowns, at);

  const Supernodal& upper = factors.upper_transposed ? *factors.upper_transposed : lower;
  at.row = upper.rows.data() + upper.rows.size();
  at.value = upper.values.data() + upper.values.size();
  for (auto node = upper.nodes.rbegin(); node != upper.nodes.rend(); ++node) {
    visit<false>(*node, unknowns, at);
  }

  for (int i = 0; i < b.rows; ++i) {
    const double* lanes = work.data() + kLanes * factors.column_position[i];
    const double scale = factors.column_scale[i];
    for (int j = 0; j < b.cols; ++j) x[j * x_stride + i] = scale * lanes[j];
  }
}

PDRE_KERNEL void passes(const SparseFactors& factors, View b, double* x, std::size_t x_stride,
                        LargeArray<double>& work) {
  for (int first = 0; first < b.cols; first += 8, x += 8 * x_stride) {
    const View some = columns(b, first, std::min(8, b.cols - first));
    if (some.cols > 4) {
      pass<Lanes<Four, 2>>(factors, some, x, x_stride, work);
    } else if (some.cols > 1) {
      pass<Lanes<Four, 1>>(factors, some, x, x_stride, work);
    } else {
      pass<Lanes<double, 1>>(factors, some, x, x_stride, work);
    }
  }
}

#ifdef __x86_64__
[[gnu::target("avx2,fma")]] void passes_with_avx2(const SparseFactors& factors, View b, double* x,
                                                  int x_stride, LargeArray<double>& work) {
  passes(factors, b, x, x_stride, work);
}
#endif

}  // namespace

void sweep(const SparseFactors& factors, View b, double* x, int x_stride, LargeArray<double>& work,
           [[maybe_unused]] Instructions instructions) {
#ifdef __x86_64__
  if (instructions == Instructions::best && __builtin_cpu_supports("avx2") &&
      __builtin_cpu_supports("fma")) {
    return passes_with_avx2(factors, b, x, x_stride, work);
  }
#endif
  passes(factors, b, x, x_stride, work);
}

}  // namespace pdre
