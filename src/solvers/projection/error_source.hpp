#pragma once

// The parts of the error estimate. Nothing here communicates. docs/method.md derives them.

#include <functional>

#include "krylov/mode_search.hpp"
#include "solvers/projection/criterion.hpp"
#include "solvers/projection/samples.hpp"

namespace pdre {

/// What one solution passes on to the next.
struct Start {
  struct Settings {
    Truncation truncation = Truncation::fast;
    double step_rtol = 0, gain_size = 0;
  } settings;
  Symmetric guess = {};  ///< Its last Y, in the coordinates of the basis. Empty if it has none.

  static Start after(const Samples& samples, const Accuracy& accuracy);
};

/// How many of the first samples are solved again with other rounding errors, and how many of
/// those with careful truncation.
struct Perturbation {
  std::size_t count = 0, careful = 0;
};

/// A basis under test.
struct Trial {
  const Dynamics* dynamics = nullptr;
  Accuracy accuracy = {};
  std::vector<double> times = {};
  /// Its Projection, with the rounding errors of this variant. Throws Breakdown.
  std::function<Projection(int variant)> project = {};
  std::function<Projection(int variant)> project_smaller = {};
  /// Its solution, and that on the smaller basis which it is compared with.
  Samples current = {}, smaller = {};
  bool invariant = false;
  /// Whether the basis spreads from C a mesh cell at a time.
  bool polynomial = false;
  double error_before = kInfinity;  ///< That of the last basis.
  /// What is known of the modes outside the basis, once they have been searched for.
  std::optional<ModesFound> modes = {};
  /// It changes whenever `current` does.
  int serial = 0;
  /// The first perturbed solution, if an idle rank has computed it beside `current`.
  std::optional<std::pair<Perturbation, Samples>> perturbed = {};

  /// The solution for a projection at these times, in the way that served `current`.
  Samples sample(Projection projection, const std::vector<double>& at) const {
    return sample(std::move(projection), at, Start::after(current, accuracy));
  }
  Samples sample(Projection projection, const std::vector<double>& at, const Start& start,
                 int variant = 0) const;
  /// After `current` has been replaced by a better solution: solves on the smaller basis likewise.
  void follow_current();
};

/// One cause of error.
class ErrorSource {
 public:
  virtual ~ErrorSource() = default;

  /// The dear part, which it leaves out unless the estimate so far calls for it. It may replace the
  /// samples by better ones. Returns whether it has learned anything.
  virtual bool measure(Trial& /*trial*/, const Assessment& /*so_far*/) { return false; }
  /// The largest relative error at the times that count, as far as it has been measured.
  virtual double error(const Trial& trial, const Accuracy& accuracy) const = 0;
  /// Whether it stays however the basis grows.
  virtual bool lasting() const { return false; }
};

}  // namespace pdre
