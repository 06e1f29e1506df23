#pragma once

#include <string>
#include <vector>

#include "krylov/arnoldi.hpp"
#include "pdre/options.hpp"

namespace pdre {

/// Chooses the poles of an Arnoldi process and takes its steps. A step of the extended basis is a
/// product and a solve, as in the paper; that of the others is one pole. Collective throughout.
class PoleRule {
 public:
  /// Reads `basis`, `poles` and `max_factorizations`. The horizon may be infinite.
  PoleRule(const Options& options, double horizon, const Arnoldi& arnoldi);
  /// Continues from `state()`, unless the options now ask for another basis.
  PoleRule(const Options& options, double horizon, const Arnoldi& arnoldi, const Matrix& state);

  /// Returns the number of new columns.
  int step(Arnoldi& arnoldi);

  /// Whether each pole has had its turn since this last held.
  bool between_cycles() const { return position_ == 0; }
  Basis basis() const { return basis_; }
  /// An estimate of the largest magnitude of an eigenvalue.
  double fastest_rate() const { return fastest_rate_; }
  /// Such as "rational basis, poles 900, 20".
  std::string description() const;
  /// What the user should know, or nothing.
  const std::string& note() const { return note_; }
  Matrix state() const;

 private:
  void choose(const Options& options, const Arnoldi& arnoldi);
  void choose_extended(const Arnoldi& arnoldi);
  void spread_poles(const Arnoldi& arnoldi);
  int run() const;
  double least_shift(double multiple) const;
  int expand(Arnoldi& arnoldi, double& pole);
  int step_with_poles(Arnoldi& arnoldi);

  Basis basis_;
  bool automatic_;
  double horizon_;
  int most_poles_;
  bool poles_given_;
  bool spread_ = false;
  double fastest_rate_ = 0;
  std::vector<double> poles_;
  int position_ = 0;
  int steps_ = 0;
  std::string note_;
};

}  // namespace pdre
