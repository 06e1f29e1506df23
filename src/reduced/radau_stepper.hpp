#pragma once

#include <algorithm>
#include <optional>

#include "reduced/dynamics.hpp"
#include "reduced/radau_method.hpp"
#include "reduced/radau_probe.hpp"

namespace pdre {

/// Steps of the Radau IIA method for a ReducedEquation with terms. No coefficient may bend or jump
/// within a step. Throws Breakdown.
class RadauStepper {
 public:
  /// The most by which Gauges lower the tolerance.
  static constexpr double kMostStretch = 1e4;

  /// What errors are relative to, beside Y.
  struct Tolerance {
    double rtol = 0;
    double least_y = 0;
    double gain = 0;  ///< The peak of the gain. With 0 the gain is not looked at.
    /// Whether a mode that is too faint for these sizes will matter later.
    bool faint_growth = false;
    /// They may lower `rtol`, but not below `rounding`.
    const Gauges* gauges = nullptr;
    double rounding = 0;

    /// No step makes the gain more accurate than Y's rounding errors allow: `rtol` of this share
    /// of ‖Y‖‖B‖.
    double noise() const { return 1e3 * kEpsilon / rtol; }
  };

  /// The equation must outlive this.
  RadauStepper(const ReducedEquation& equation, double time, Matrix y);

  /// Tries the step to `end`, and takes it unless its error is above the tolerance. Returns that
  /// ratio, or nothing if the stages could not be solved for.
  std::optional<double> try_step(double end, Tolerance tolerance);
  /// The rate at which errors grow from now until `end`, however small they are.
  double growth_rate(double end);
  /// The factor by which a change of A may have let them grow until now.
  double growth_by_terms() const { return probe_.rise() * probe_.rise(); }

  double time() const { return time_; }
  double size_of_y() const { return norm(y_); }
  /// The start of the last step, and Y and the transposed gain at a time within it.
  double start() const { return time_ - length_; }
  Matrix y(double t) const;
  Matrix gain(double t, const ReducedEquation& frozen) const;

 private:
  static constexpr int kStages = RadauMethod::kStages;

  /// Of a change of Y, and of that times B.
  struct Sizes {
    double y = 0, gain = 0;

    double over(const Sizes& allowed) const {
      return y == 0 ? 0 : std::max(y / allowed.y, gain / allowed.gain);
    }
  };

  void freeze(double end);
  Matrix closed_loop(double end, int stage);
  bool take_symmetric_frame(double end);
  void renew_frame(double end);
  void change_frame(const Matrix& q, Matrix triangle);
  Matrix solve_in_schur_frame(double length, const Matrix& residuals) const;
  Matrix slope_after_jump(double end) const;
  Matrix predicted_stages(double length) const;
  bool solve_stages(double end, const Tolerance& tolerance, Matrix& stages);
  std::optional<double> try_probe(double end, const Tolerance& tolerance, const Matrix& stages);
  void follow_gauges(const Matrix& miss, const Matrix& y, const Tolerance& tolerance);
  Sizes allowed(const Matrix& stages, const Tolerance& tolerance) const;
  View square(const Matrix& stack, int column) const;

  const ReducedEquation& given_;
  const RadauMethod& method_ = RadauMethod::get();
  int k_;
  double horizon_, time_, length_ = 0;

  // The Schur form of the closed loop at some earlier time, or the diagonal one of the symmetric
  // part of A. All below is in its coordinates.
  Matrix frame_, triangle_;
  bool diagonal_ = false;
  ReducedEquation equation_;
  int steps_in_frame_ = 0, spare_iterations_ = 0;
  double contraction_ = 1;
  double gauged_rtol_ = kInfinity;
  bool faint_growth_ = false;  ///< As in the last Tolerance.
  bool growing_ = false;  ///< Whether `growth_rate` has last found that some mode grows notably.

  RadauProbe probe_;
  Matrix y_;
  /// The equation at the points of the step to this time.
  std::vector<ReducedEquation> frozen_;
  double frozen_until_ = 0;
  std::vector<Matrix> gains_;  ///< Y B at those points, as far as the iteration has come.
  /// What the stages of the last step added to Y, each as one column.
  Matrix stages_;
};

}  // namespace pdre
