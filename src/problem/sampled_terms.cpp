// Empirical interpolation (Barrault, Maday, Nguyen and Patera, C. R. Math. 339, 2004) of the
// entries of the samples: Gaussian elimination with complete pivoting, until each entry is within
// an error of its own. No norm would do, since the slow rates of a stiff model are a tiny part of
// it.

#include "problem/sampled_terms.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "linalg/sparse.hpp"
#include "linalg/sparse_builder.hpp"

namespace pdre {
namespace {

// An entry may err by this much of itself, and of a rate that changes a state by its own size. The
// functions for coefficients are fitted to ten times as much, but a row has several entries.
constexpr double kAccuracy = 1e-11;
// Assembly leaves errors of a few ε of the largest entries nearby, which elimination amplifies.
constexpr double kNoise = 16 * kEpsilon;

// The places in this rank's rows where some sample has an entry, row after row.
class Pattern {
 public:
  Pattern(const std::vector<Mat>& samples, const Layout& layout)
      : layout_(layout), columns_(layout.local_rows()) {
    for (const Mat sample : samples) {
      for_each_entry(sample, [&](int row, PetscInt column, double) {
        std::vector<PetscInt>& known = columns_[row];
        const auto place = std::ranges::lower_bound(known, column);
        if (place == known.end() || *place != column) known.insert(place, column);
      });
    }
    for (const auto& row : columns_) starts_.push_back(starts_.back() + std::ssize(row));
  }

  // The entries of a at the places.
  std::vector<double> entries(Mat a) const {
    std::vector<double> values(starts_.back());
    for_each_entry(a, [&](int row, PetscInt column, double value) {
      const auto place = std::ranges::lower_bound(columns_[row], column);
      if (place != columns_[row].end() && *place == column)
        values[starts_[row] + (place - columns_[row].begin())] = value;
    });
    return values;
  }

  Handle<Mat> matrix(const std::vector<double>& values, double factor = 1) const {
    SparseBuilder builder;
    auto value = values.begin();
    for (int row = 0; row < layout_.local_rows(); ++row) {
      for (const PetscInt column : columns_[row])
        builder.add(layout_.first_row() + row, column, factor * *value++);
    }
    return builder.matrix(layout_);
  }

  // For each place the largest entry of a in its row or that in its column, whichever is less.
  std::vector<double> neighbours(Mat aij) const {
    const Handle<Mat> ones = matrix(std::vector(starts_.back(), 1.0));
    const Block none(layout_, 0);
    std::vector<double> least = entries(scaled(ones, row_magnitudes(aij, layout_), none));
    const std::vector<double> of_columns =
        entries(scaled(ones, none, row_magnitudes(explicit_transpose(aij), layout_)));
    for (std::size_t i = 0; i < least.size(); ++i) least[i] = std::min(least[i], of_columns[i]);
    return least;
  }

 private:
  void for_each_entry(Mat a, const std::function<void(int, PetscInt, double)>& visit) const {
    const Handle<Mat> aij = as_aij(a);
    for (int row = 0; row < layout_.local_rows(); ++row) {
      for (const auto& [column, value] : row_of(aij, layout_.first_row() + row)) {
        if (value != 0) visit(row, column, value);
      }
    }
  }

  const Layout& layout_;
  std::vector<std::vector<PetscInt>> columns_;
  std::vector<std::size_t> starts_{0};
};

using Columns = std::vector<std::vector<double>>;

// One over the error that each entry may have.
std::vector<double> entry_weights(const Pattern& pattern, const Columns& samples,
                                  const PencilSource& source, double duration) {
  std::vector<double> sizes = pattern.entries(*source.A);
  for (double& size : sizes) size = std::abs(size);
  for (const std::vector<double>& sample : samples) {
    for (std::size_t i = 0; i < sizes.size(); ++i)
      sizes[i] = std::max(sizes[i], std::abs(sample[i]));
  }
  const std::vector<double> nearby = pattern.neighbours(pattern.matrix(sizes));
  const std::vector<double> masses = source.E && has_entries(*source.E)
                                         ? pattern.neighbours(as_aij(*source.E))
                                         : std::vector(sizes.size(), source.E ? 0.0 : 1.0);
  std::vector<double> weights(sizes.size());
  for (std::size_t i = 0; i < sizes.size(); ++i) {
    const double noise = kNoise * nearby[i];
    const double error =
        std::min(kAccuracy * sizes[i], std::max(kAccuracy * masses[i] / duration, noise));
    weights[i] = 1 / std::max(sizes[i] > noise ? error : noise, 1e-300);
  }
  return weights;
}

// The first of the largest weighted entries, by sample and then by place.
struct Pivot {
  double size = 0;
  std::size_t sample = 0, place = 0;

  void search(const Columns& rest, std::size_t j, const std::vector<double>& weights) {
    for (std::size_t i = 0; i < weights.size(); ++i) {
      if (const double entry = std::abs(rest[j][i]) * weights[i]; entry > size)
        *this = {entry, j, i};
    }
  }
};

}  // namespace

SampledTerms compress_samples(const MatrixSamples& samples, const PencilSource& source) {
  const MPI_Comm comm = source.layout.comm();
  const Pattern pattern(samples.matrices, source.layout);
  Columns rest;
  for (const Mat sample : samples.matrices) rest.push_back(pattern.entries(sample));
  const std::vector<double> weights =
      entry_weights(pattern, rest, source, samples.times.back() - samples.times.front());
  const int count = static_cast<int>(rest.size());

  SampledTerms terms{{}, {count, 1, samples.times}};
  Matrix coefficients(count, 1, std::vector(count, 1.0));
  double importance = 1;
  for (std::vector<double> term = rest.front();;) {
    terms.matrices.push_back(pattern.matrix(term, 1 / importance));
    terms.table = beside(terms.table, importance * View(coefficients));
    Pivot own;
    for (int j = 0; j < count; ++j) {
      for (std::size_t i = 0; i < term.size(); ++i) rest[j][i] -= coefficients(j, 0) * term[i];
      own.search(rest, j, weights);
    }
    const double size = max_over_ranks(comm, own.size);
    if (size <= 1) return terms;
    const auto least = [&](bool counts, double value) {
      return -max_over_ranks(comm, counts ? -value : -kInfinity);
    };
    const auto sample =
        static_cast<std::size_t>(least(own.size == size, static_cast<double>(own.sample)));
    const bool owns =
        rank_of(comm) == least(own.size == size && own.sample == sample, rank_of(comm));
    for (int j = 0; j < count; ++j)
      coefficients(j, 0) = owns ? rest[j][own.place] / rest[sample][own.place] : 0;
    sum_over_ranks(comm, coefficients);
    term = rest[sample];
    importance = std::min(kAccuracy * size, 1.0);
  }
}

}  // namespace pdre
