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

struct Forward {
  const SparseFactors& factors;
  View b;
  Matrix& on_boundary;
  LargeArray<double>& work;

  template <class Unknown>
  PDRE_KERNEL void pass() const {
    constexpr std::size_t kLanes = Unknown::kCount;
    const Supernodal& lower = factors.lower;
    const View given = b;
    if (work.size() < kLanes * lower.size) work = LargeArray<double>(kLanes * lower.size);
    const auto lanes_of = [&](int i) { return work.data() + kLanes * factors.row_position[i]; };
    const int zeros = lower.size - given.rows;
    for (int i = 0; i < zeros; ++i) std::fill_n(lanes_of(i), kLanes, 0.0);
    for (int i = 0; i < given.rows; ++i) {
      double* lanes = lanes_of(zeros + i);
      PDRE_UNROLLED for (int j = 0; j < Unknown::kCount; ++j) {
        lanes[j] = j < given.cols ? given(i, j) : 0;
      }
    }
    auto* unknowns = reinterpret_cast<Unknown*>(work.data());
    Position<Unknown> at{unknowns, lower.rows.data(), lower.values.data()};
    for (const Supernodal::Node node : lower.nodes) visit<true>(node, unknowns, at);
    for (int i = 0; i < on_boundary.rows(); ++i) {
      for (int j = 0; j < given.cols; ++j) on_boundary(i, j) = lanes_of(factors.boundary[i])[j];
    }
  }
};

struct Backward {
  const SparseFactors& factors;
  View on_boundary;
  double* x;
  int rows;
  std::size_t x_stride;
  LargeArray<double>& work;

  template <class Unknown>
  PDRE_KERNEL void pass() const {
    constexpr std::size_t kLanes = Unknown::kCount;
    const Supernodal& upper = factors.upper_transposed ? *factors.upper_transposed : factors.lower;
    const int cols = on_boundary.cols;
    const auto lanes_of = [&](int i) { return work.data() + kLanes * factors.column_position[i]; };
    for (int i = 0; i < on_boundary.rows; ++i) {
      const int k = factors.boundary[i];
      for (int j = 0; j < cols; ++j) lanes_of(k)[j] = on_boundary(i, j) / factors.column_scale[k];
    }
    auto* unknowns = reinterpret_cast<Unknown*>(work.data());
    Position<Unknown> at{unknowns + upper.size - on_boundary.rows,
                         upper.rows.data() + upper.rows.size(),
                         upper.values.data() + upper.values.size()};
    for (auto node = upper.nodes.rbegin(); node != upper.nodes.rend(); ++node) {
      visit<false>(*node, unknowns, at);
    }
    for (int i = 0, k = upper.size - rows; k < upper.size; ++i, ++k) {
      const double *lanes = lanes_of(k), scale = factors.column_scale[k];
      for (int j = 0; j < cols; ++j) x[j * x_stride + i] = scale * lanes[j];
    }
  }
};

template <class Half>
PDRE_KERNEL void with_lanes_for(int cols, const Half& half) {
  if (cols > 4) return half.template pass<Lanes<Four, 2>>();
  if (cols > 1) return half.template pass<Lanes<Four, 1>>();
  half.template pass<Lanes<double, 1>>();
}

#ifdef __x86_64__
template <class Half>
[[gnu::target("avx2,fma")]] void with_avx2(int cols, const Half& half) {
  with_lanes_for(cols, half);
}
#endif

template <class Half>
void run(int cols, const Half& half, [[maybe_unused]] Instructions instructions) {
#ifdef __x86_64__
  if (instructions == Instructions::best && __builtin_cpu_supports("avx2") &&
      __builtin_cpu_supports("fma")) {
    return with_avx2(cols, half);
  }
#endif
  with_lanes_for(cols, half);
}

}  // namespace

Matrix sweep_forward(const SparseFactors& factors, View b, LargeArray<double>& work,
                     Instructions instructions) {
  Matrix on_boundary(static_cast<int>(factors.boundary.size()), b.cols);
  run(b.cols, Forward{factors, b, on_boundary, work}, instructions);
  return on_boundary;
}

void sweep_backward(const SparseFactors& factors, View on_boundary, double* x, int rows,
                    int x_stride, LargeArray<double>& work, Instructions instructions) {
  run(on_boundary.cols,
      Backward{factors, on_boundary, x, rows, static_cast<std::size_t>(x_stride), work},
      instructions);
}

}  // namespace pdre
