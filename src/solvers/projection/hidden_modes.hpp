#pragma once

#include "linalg/operator.hpp"
#include "solvers/projection/error_source.hpp"

namespace pdre {

/// The most that the modes which a basis has not found can weigh in the data, along a line.
struct HiddenWeights {
  std::vector<double> decays = {};  ///< The largest real part that a mode can have there.
  std::vector<double> in_outputs = {}, in_initial = {};
  double step = 0;  ///< A mode of a discrete model counts for one step, however fast it decays.
  std::vector<double> frequencies = {};  ///< Where on the line the others are, ascending.
  /// The factor by which a mode sees the residual of the samples. Empty if that is not all of it.
  std::vector<double> in_residual = {};
};

/// For another rank.
Matrices packed(const HiddenWeights& weights);
HiddenWeights unpacked_weights(const Matrices& message);

/// A SmallOperator, and the coordinates of the data in its frame.
struct ProjectedData {
  Matrix h;
  Defect defect;
  Matrix outputs, initial;
};

/// For the lightly damped modes within the range whose real parts are below `line`.
HiddenWeights hidden_weights(const ProjectedData& data, const NumericalRange& range,
                             const Rates& rates, double line);

/// A bound on the error from those modes, which any two bases may have in common.
class HiddenModeError : public ErrorSource {
 public:
  using Weigh = std::function<HiddenWeights(const Projection&, double line)>;
  explicit HiddenModeError(Weigh weigh) : weigh_(std::move(weigh)) {}

  bool measure(Trial& trial, const Assessment& so_far) override;
  double error(const Trial& trial, const Accuracy& accuracy) const override;

 private:
  Weigh weigh_;
  int serial_ = -1;
  HiddenWeights weights_;
};

}  // namespace pdre
