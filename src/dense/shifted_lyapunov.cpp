// Bartels and Stewart's substitution, split in halves until nearly all of its work is products of
// matrices (Jonsson and Kågström, ACM Trans. Math. Software 28, 2002).

#include "dense/shifted_lyapunov.hpp"

#include <array>

namespace pdre {
namespace {

// Below this a call of BLAS costs more than it saves, as measured for 100 to 400 rows.
constexpr int kSmallestSplit = 12;

struct Range {
  int first, end;
  int size() const { return end - first; }
};

template <class Number>
class Substitution {
 public:
  Substitution(const Matrix& t, Number shift, double* x)
      : t_(t), n_(t.rows()), shift_(shift), x_(x) {}

  void lyapunov(Range range) {
    if (range.size() <= kSmallestSplit) return small_sylvester(range, range);
    const auto [top, bottom] = halves(range);
    lyapunov(top);
    add_right(top, top, bottom);
    sylvester(top, bottom);
    for (int plane = 0; plane < kPlanes; ++plane) {
      const Matrix coupling = tr(of_t(top, bottom)) * of_x(plane, top, bottom);
      for (int j = bottom.first; j < bottom.end; ++j) {
        for (int i = top.first; i < top.end; ++i) *at(plane, j, i) = *at(plane, i, j);
        for (int i = bottom.first; i < bottom.end; ++i) {
          *at(plane, i, j) +=
              coupling(i - top.end, j - top.end) + coupling(j - top.end, i - top.end);
        }
      }
    }
    lyapunov(bottom);
  }

 private:
  static constexpr int kPlanes = std::is_same_v<Number, double> ? 1 : 2;

  double* at(int plane, int i, int j) const {
    return x_ + (static_cast<std::size_t>(plane) * n_ + j) * n_ + i;
  }
  View of_x(int plane, Range r, Range c) const {
    return {at(plane, r.first, c.first), r.size(), c.size(), n_};
  }
  View of_t(Range r, Range c) const { return part(t_, r.first, c.first, r.size(), c.size()); }
  int block_size(int i) const { return i + 1 < n_ && t_(i + 1, i) != 0 ? 2 : 1; }

  std::pair<Range, Range> halves(Range range) const {
    int middle = (range.first + range.end) / 2;
    if (block_size(middle - 1) == 2) ++middle;
    return {{range.first, middle}, {middle, range.end}};
  }

  void add_right(Range rows, Range known, Range next) {
    for (int plane = 0; plane < kPlanes; ++plane) {
      multiply(1, of_x(plane, rows, known), of_t(known, next), 1, at(plane, rows.first, next.first),
               n_);
    }
  }

  void sylvester(Range rows, Range cols) {
    if (std::max(rows.size(), cols.size()) <= kSmallestSplit) return small_sylvester(rows, cols);
    if (cols.size() >= rows.size()) {
      const auto [left, right] = halves(cols);
      sylvester(rows, left);
      add_right(rows, left, right);
      return sylvester(rows, right);
    }
    const auto [top, bottom] = halves(rows);
    sylvester(top, cols);
    for (int plane = 0; plane < kPlanes; ++plane) {
      multiply(1, tr(of_t(top, bottom)), of_x(plane, top, cols), 1,
               at(plane, bottom.first, cols.first), n_);
    }
    sylvester(bottom, cols);
  }

  Number get(int i, int j) const {
    if constexpr (kPlanes == 1)
      return *at(0, i, j);
    else
      return {*at(0, i, j), *at(1, i, j)};
  }
  void set(int i, int j, Number value) {
    *at(0, i, j) = std::real(value);
    if constexpr (kPlanes == 2) *at(1, i, j) = std::imag(value);
  }
  static Number inverse(Number z) {
    if constexpr (kPlanes == 1)
      return 1 / z;
    else
      return std::conj(z) * (1 / std::norm(z));
  }

  void small_sylvester(Range rows, Range cols) {
    for (int j = cols.first, width = 0; j < cols.end; j += width) {
      width = block_size(j);
      for (int i = rows.first, height = 0; i < rows.end; i += height) {
        height = block_size(i);
        std::array<Number, 4> r{};
        for (int q = 0; q < width; ++q) {
          for (int p = 0; p < height; ++p) {
            Number sum = get(i + p, j + q);
            for (int l = rows.first; l < i; ++l) sum += t_(l, i + p) * get(l, j + q);
            for (int l = cols.first; l < j; ++l) sum += get(i + p, l) * t_(l, j + q);
            r[p + 2 * q] = sum;
          }
        }
        solve_block(i, height, j, width, r);
      }
    }
  }

  // A 2×2 block of t is a + N with N² = −ω². The maps x ↦ Nᵀx and x ↦ x N commute, so the inverse
  // is a combination of them, their product and the identity.
  void solve_block(int i, int height, int j, int width, const std::array<Number, 4>& r) {
    const Number z = shift_ - t_(i, i) - t_(j, j), over_z = inverse(z);
    if (height == 1 && width == 1) return set(i, j, r[0] * over_z);
    const auto off_diagonal = [&](int k, int size) {
      return size == 2 ? std::array{t_(k + 1, k), t_(k, k + 1)} : std::array{0.0, 0.0};
    };
    const std::array left = off_diagonal(i, height), right = off_diagonal(j, width);
    const Number over_square = over_z * over_z;
    const Number u = -left[0] * left[1] * over_square,
                 p = 1.0 - u - right[0] * right[1] * over_square;
    const Number factor = over_z * inverse(p * p + 4.0 * u);
    const Number of_left = (2.0 - p) * over_z, of_right = p * over_z;
    for (int q = 0; q < width; ++q) {
      for (int k = 0; k < height; ++k) {
        const int own = k + 2 * q;
        set(i + k, j + q,
            factor * ((p + 2.0 * u) * r[own] + of_left * (left[k] * r[own ^ 1]) +
                      of_right * (right[q] * r[own ^ 2]) +
                      over_square * (2 * left[k] * right[q] * r[own ^ 3])));
      }
    }
  }

  const Matrix& t_;
  int n_;
  Number shift_;
  double* x_;
};

}  // namespace

void solve_shifted_lyapunov(const Matrix& t, double s, double* r) {
  Substitution(t, s, r).lyapunov({0, t.rows()});
}

void solve_shifted_lyapunov(const Matrix& t, std::complex<double> s, double* r) {
  Substitution(t, s, r).lyapunov({0, t.rows()});
}

}  // namespace pdre
