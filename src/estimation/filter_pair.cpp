#include "estimation/filter_pair.hpp"

#include <algorithm>
#include <cmath>

#include "solvers/projection/basis_error.hpp"

namespace pdre::estimation {
namespace {

// As the solver's, with that of the mean added.
double residual(const SampledPlant& plant, const Belief& belief) {
  const auto relative = [](double value, double size) { return size > 0 ? value / size : 0; };
  const double spread = norm(belief.factor);
  return relative(relative(norm((plant.defect * belief.factor) * tr(belief.factor)), spread),
                  spread) +
         relative(norm(plant.defect * belief.mean), norm(belief.mean));
}

Matrix sampled_deviations(const SampledPlant& plant, const Belief& belief) {
  return as_row(column_norms(tr(belief.factor) * tr(plant.rows)));
}

Matrix sketched_step_response(const SampledPlant& plant) {
  const Matrix& response = plant.strides.front().of_inputs;
  return plant.sketch * rows(response, response.rows() - plant.size(), plant.size());
}

}  // namespace

// An input may jump within a stride, and its response is hardest to hold one sample later.
FilterPair::FilterPair(std::shared_ptr<const SampledPlant> plant,
                       std::shared_ptr<const SampledPlant> smaller, double states, const Log& log)
    : filter_(std::move(plant)),
      smaller_(std::move(smaller)),
      states_(states),
      output_sizes_(log.output_count) {
  const Matrix response = sketched_step_response(*filter_.plant()),
               difference = response - sketched_step_response(*smaller_.plant());
  for (int j = 0; j < response.cols(); ++j)
    note(norm(columns(difference, j, 1)), norm(columns(response, j, 1)));
  for (std::size_t i = 0; i < log.outputs.size(); ++i) {
    if (!std::isnan(log.outputs[i]))
      output_sizes_[i % log.output_count] += std::abs(log.outputs[i]) / log.samples;
  }
}

void FilterPair::note(double difference, double size) {
  if (!(difference <= kUnderflow))
    change_ = std::isfinite(difference) ? std::max(change_, difference / size) : kInfinity;
}

// A mean may decay or pass through zero, and what is this far within the deviation says nothing.
void FilterPair::compare_means(const Belief& belief, const Belief& smaller) {
  constexpr double kLeastMean = 1e-3;
  const Matrix mean = filter_.plant()->sketch * belief.mean;
  largest_mean_ = std::max(largest_mean_, norm(mean));
  note(norm(mean - smaller_.plant()->sketch * smaller.mean),
       std::max(norm(mean), kLeastMean * std::min(deviation_, largest_mean_)));
}

// The sketch of the covariance shows errors where the deviation is large, however few those states
// are. Where it is small the root magnifies them, which the sampled rows show.
void FilterPair::compare(const Belief& belief, const Belief& smaller) {
  const SampledPlant &plant = *filter_.plant(), &other = *smaller_.plant();
  const Matrix z = plant.sketch * belief.factor;
  deviation_ = norm(z);
  const double unit = deviation_ > kUnderflow ? 1 / deviation_ : 1;
  const Matrix covariance = outer(unit * View(z));
  note(norm(covariance - outer(unit * View(other.sketch * smaller.factor))), norm(covariance));
  note(norm(sampled_deviations(plant, belief) - sampled_deviations(other, smaller)) *
           std::sqrt(states_ / plant.rows.rows()),
       deviation_);
  compare_means(belief, smaller);
  if (const double q = residual(plant, belief) / residual(other, smaller); q > 0 && q < kInfinity) {
    log_contractions_ += std::log(q);
    ++comparisons_;
  }
}

// Covariances cost a third of a stride to compare, and their error changes no faster than they do.
Prediction FilterPair::advance(const Log& log, int end) {
  constexpr int kMostStrides = 16;
  constexpr double kNotableChange = 0.05;
  const Prediction other = smaller_.advance(log, end);
  Prediction prediction = filter_.advance(log, end);
  const double size = norm(filter_.belief().factor);
  if (std::abs(size - factor_norm_) >= kNotableChange * size ||
      filter_.taken() <= filter_.plant()->strides.back().length ||
      (!filter_.settled() && ++strides_since_ >= kMostStrides)) {
    compare(filter_.belief(), smaller_.belief());
    factor_norm_ = size;
    strides_since_ = 0;
  } else {
    compare_means(filter_.belief(), smaller_.belief());
  }
  for (std::size_t i = 0; i < prediction.means.size(); ++i) {
    const double mean = prediction.means[i], deviation = prediction.deviations[i];
    note(std::abs(mean - other.means[i]),
         std::max({std::abs(mean), deviation, output_sizes_[i % log.output_count]}));
    note(std::abs(deviation - other.deviations[i]), deviation);
  }
  return prediction;
}

// At the rounding level of the solves, and between two roundings of one basis, the residual has
// nothing to say.
double FilterPair::error() const {
  constexpr double kRoundingLevel = 1e-9;
  if (comparisons_ == 0 || filter_.plant()->size() == smaller_.plant()->size()) return change_;
  const double factor =
      safety_factor(std::max(std::exp(log_contractions_ / comparisons_), change_));
  return change_ * (change_ < kRoundingLevel ? std::min(factor, 1.0) : factor);
}

}  // namespace pdre::estimation
