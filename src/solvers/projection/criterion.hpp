#pragma once

#include <array>
#include <memory>
#include <optional>

#include "dense/algebra.hpp"
#include "pdre/solution.hpp"

namespace pdre {

/// The smaller basis that a test compares with.
struct Comparison {
  int smaller_columns = 0;
  /// If positive, a larger one that takes its place where the test may then pass.
  int closer_columns = 0;
  /// Whether the test has a chance to pass, so that idle ranks prepare its full estimate.
  bool nearly_final = false;
};

/// What a test has found out about the solution on the leading `columns` of the basis.
struct Assessment {
  int columns = 0;
  int smaller_columns = 0;  ///< Of the basis that it was compared with.
  double error = kInfinity;
  /// The same without what rounding may do to a tiny gain.
  double error_beyond_noise = kInfinity;
  double lasting_error = 0;  ///< The part that no larger basis lowers.
  double residual = kNotMeasured;
  /// As in ErrorEstimate.
  double predicted = kInfinity, contraction = 1;
  /// Whether the error covers the modes that the basis has not found.
  bool complete = false;
  /// Whether the error is of a size that more columns may not lower, and whether they surely do
  /// not.
  bool at_rounding_level = false, irreducible = false;
  /// Whether the errors of rounding have yet to be measured on a nearly final basis.
  bool awaits_rounding = false;
};

/// Decides when a basis is good enough, or will get no better, from what it is handed.
class Criterion {
 public:
  /// The state of the basis.
  struct Growth {
    bool invariant = false;
    bool at_limit = false;
  };

  virtual ~Criterion() = default;

  /// Whether it needs the error, which takes all times, or only the residual at the last.
  virtual bool needs_error() const = 0;
  /// Whether the tolerance may be met, so that it pays to look for modes that the basis lacks.
  virtual bool in_reach(const Assessment& assessment) const = 0;
  /// Whether a finished solution with these figures meets it.
  virtual bool accepts(double error, double residual) const = 0;

  /// The reason to end, if there is one. Then `chosen` is the basis to use.
  std::optional<Reason> judge(const Assessment& assessment, Growth growth);
  const Assessment& chosen() const { return chosen_; }
  /// Whether that was accepted by its error beyond noise alone.
  bool met_beyond_noise() const { return met_beyond_noise_; }
  /// Whether the last test at least halved the best measure before it.
  bool progressing() const { return progressing_; }
  /// The bases so far have turned out to lack something.
  void forget() {
    best_ = records_[0] = records_[1] = kInfinity;
    tests_without_progress_ = 0;
  }

 private:
  virtual double measure(const Assessment& assessment) const = 0;
  virtual bool met(const Assessment& assessment) const = 0;
  virtual Reason success() const = 0;

  Assessment chosen_;
  double best_ = kInfinity;
  std::array<double, 2> records_{kInfinity, kInfinity};  ///< Without and with hidden modes.
  int tests_without_progress_ = 0;
  bool progressing_ = false;
  bool met_beyond_noise_ = false;
};

std::unique_ptr<Criterion> make_criterion(const Options& options);

}  // namespace pdre
