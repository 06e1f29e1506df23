#include "reduced/diagonal_iteration.hpp"

#include <cblas.h>

#include <algorithm>
#include <cmath>

#include "dense/kernel_macros.hpp"
#include "reduced/radau_method.hpp"

namespace pdre {
namespace {

constexpr int kStages = RadauMethod::kStages;

// Products of smaller entries would be subnormal, which is slow.
PDRE_KERNEL float single(double value) {
  const auto x = static_cast<float>(value);
  return std::abs(x) < 1e-18F ? 0 : x;
}

PDRE_WITH_FMA void write_singles(double factor, View a, float* target, int stride) {
  for (int j = 0; j < a.cols; ++j, target += stride) {
    const double* column = a.data + a.offset(0, j);
    for (int i = 0; i < a.rows; ++i) target[i] = single(factor * column[i]);
  }
}

}  // namespace

DiagonalIteration::DiagonalIteration(const std::vector<ReducedEquation>& frozen,
                                     const Matrix& diagonal, double length)
    : length_(length),
      k_(diagonal.rows()),
      width_(k_ + frozen.back().B.cols()),
      changes_(static_cast<std::size_t>(kStages) * k_ * width_),
      rests_(changes_.size()),
      residuals_(kStages * diagonal.size()) {
  for (int j = 0; j < k_; ++j) rates_.push_back(diagonal(j, j));
  for (std::size_t s = 0; s < kStages; ++s) {
    float* rest = &rests_[s * k_ * width_];
    write_singles(length, frozen[s].A, rest, width_);
    for (int j = 0; j < k_; ++j, rest += width_)
      rest[j] = single(length * (frozen[s].A(j, j) - rates_[j]));
  }
}

// Each entry changes by the x with x (slopes/length − its two rates) = factor · its residuals.
PDRE_TEMPLATE_WITH_FMA std::vector<double> DiagonalIteration::add_solution(const auto* residuals,
                                                                           double factor,
                                                                           Matrix& stages) {
  const RadauMethod& method = RadauMethod::get();
  double split[kStages][kStages], join[kStages][kStages], real[kStages], imaginary[kStages];
  for (int c = 0; c < kStages; ++c) {
    for (int s = 0; s < kStages; ++s) {
      split[s][c] = factor * method.split(s, c);
      join[c][s] = method.join(c, s);
    }
    real[c] = method.eigenvalues[(c + 1) / 2].real();
    imaginary[c] = method.eigenvalues[(c + 1) / 2].imag();
  }
  const std::size_t k = k_, wide = k * width_;
  const double length = length_, unit = unit_;
  for (std::size_t j = 0; j < k; ++j) {
    const double *rates = rates_.data(), own = rates[j];
    double* stage = stages.data() + j * k;
    float* change = &changes_[j * k];
#ifndef __clang__
#pragma GCC ivdep
#endif
    for (std::size_t i = 0; i < k; ++i) {
      double part[kStages] = {};
      PDRE_UNROLLED for (std::size_t s = 0; s < kStages; ++s) {
        const double residual = residuals[(s * k + j) * k + i];
        PDRE_UNROLLED for (int c = 0; c < kStages; ++c) part[c] += residual * split[s][c];
      }
      const double rate = length * (rates[i] + own);
      part[0] /= real[0] - rate;
      PDRE_UNROLLED for (int c = 1; c < kStages; c += 2) {
        const double a = real[c] - rate, b = imaginary[c], over = 1 / (a * a + b * b);
        const double p = part[c] * over, q = part[c + 1] * over;
        part[c] = p * a + q * b;
        part[c + 1] = q * a - p * b;
      }
      PDRE_UNROLLED for (std::size_t s = 0; s < kStages; ++s) {
        double x = 0;
        PDRE_UNROLLED for (int c = 0; c < kStages; ++c) x += part[c] * join[c][s];
        stage[s * k * k + i] += unit * x;
        change[s * wide + i] = single(x);
      }
    }
  }
  std::vector<double> norms(kStages);
  for (std::size_t s = 0; s < kStages; ++s) {
    const float* change = &changes_[s * wide];
    norms[s] = unit * std::sqrt(cblas_sdot(k_ * k_, change, 1, change, 1));
  }
  return norms;
}

std::vector<double> DiagonalIteration::solve(const Matrix& residuals, Matrix& stages) {
  unit_ = std::max(length_ * norm(residuals), 1e-300);
  return add_solution(residuals.data(), length_ / unit_, stages);
}

std::vector<double> DiagonalIteration::repeat(const std::vector<Matrix>& before,
                                              const std::vector<Matrix>& after, Matrix& stages) {
  const std::size_t square = static_cast<std::size_t>(k_) * k_;
  for (std::size_t s = 0; s < kStages; ++s) {
    float *change = &changes_[s * k_ * width_], *rest = &rests_[s * k_ * width_],
          *residual = &residuals_[s * square];
    const Matrix sum = copy(tr(after[s] + before[s]));
    const double size = std::max(norm(sum), 1e-150);
    write_singles(length_ * size, (1 / unit_) * View(after[s] - before[s]), change + square, k_);
    write_singles(-0.5 / size, sum, rest + k_, width_);
    cblas_sgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, k_, k_, width_, 1, change, k_, rest,
                width_, 0, residual, k_);
    add_transpose(residual, k_);
  }
  return add_solution(residuals_.data(), 1, stages);
}

}  // namespace pdre
