#pragma once

// The Kalman filter and smoother on measured samples. docs/estimation.md has the method.
//
// The plant is an Equation for E x' = A x + B u + Bw w, y = C x + D u + v, with a `sample_time` h
// or `discrete`. Its Q is the intensity of w, R the covariance of a sample of v, and Z0 or X0 gives
// the covariance of x(0). Its `final_time` and `form` are not read. All ranks pass the same
// samples.

#include <memory>
#include <string>
#include <vector>

#include "pdre/problem.hpp"
#include "pdre/solution.hpp"

namespace pdre {

struct Recording {
  Matrix outputs;      ///< Row k is y(kh). NaN is a missing value.
  Matrix inputs = {};  ///< Row k is held from kh on. Default: zero.
  Vec x0 = nullptr;    ///< The mean of x(0). Default: zero.
};

struct EstimateData;

/// The state at each sample. It is immutable, and copies share its data.
class Estimate {
 public:
  /// For the library's own use, like `data()`.
  explicit Estimate(std::shared_ptr<const EstimateData> data) : data_(std::move(data)) {}
  const EstimateData& data() const { return *data_; }

  Reason reason() const;
  bool converged() const { return static_cast<int>(reason()) > 0; }
  /// The largest relative error of a mean, a standard deviation or a predicted output.
  double error_estimate() const;
  const std::vector<std::string>& notes() const;

  int samples() const;
  /// Collective. The mean and the standard deviation of each entry of x(kh).
  void mean(int k, Vec x) const;
  void deviation(int k, Vec x) const;

  /// Row k is the mean of y(kh) given the rows before it, and the standard deviation about that.
  const Matrix& predicted_outputs() const;
  const Matrix& innovation_deviations() const;
  /// The outputs less their predictions. NaN where they are missing.
  Matrix innovations() const;
  /// The logarithm of the density of all measured values.
  double log_likelihood() const;

 private:
  std::shared_ptr<const EstimateData> data_;
};

/// Collective. Each state given the rows up to its own, or given all rows. A tolerance that is not
/// met is no exception: ask the Estimate. Throws Error.
Estimate estimate(const Equation& plant, const Recording& recording, const Options& options = {});
Estimate smoothed_estimate(const Equation& plant, const Recording& recording,
                           const Options& options = {});

/// Collective. With both fields at these samples, in full. Throws OutputError.
void write_estimate(const Estimate& estimate, const std::string& path,
                    const std::vector<int>& field_samples = {});

struct KalmanFilterData;

/// The same filter, one sample at a time. All functions but the const ones without a Vec are
/// collective. The plant's matrices must not change while it lives.
class KalmanFilter {
 public:
  explicit KalmanFilter(const Equation& plant, Vec x0 = nullptr, const Options& options = {});
  KalmanFilter(KalmanFilter&&) noexcept;
  KalmanFilter& operator=(KalmanFilter&&) noexcept;
  ~KalmanFilter();

  /// Takes the next rows of a Recording, and returns the innovations. Without `inputs` the last
  /// ones stay. Throws SolveError if the tolerance cannot be kept, and then takes nothing.
  std::vector<double> step(const std::vector<double>& outputs,
                           const std::vector<double>& inputs = {});
  /// Replaces the inputs that are held from the last sample on, as a feedback law does.
  void hold(const std::vector<double>& inputs);

  int samples() const;
  /// At the last sample.
  void mean(Vec x) const;
  void deviation(Vec x) const;
  double log_likelihood() const;
  double error_estimate() const;

 private:
  std::unique_ptr<KalmanFilterData> data_;
};

}  // namespace pdre
