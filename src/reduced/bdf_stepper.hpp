#pragma once

#include <deque>
#include <vector>

#include "dense/stepping_frame.hpp"
#include "reduced/bdf_schedule.hpp"

namespace pdre {

/// Takes BDF steps on a ReducedEquation. Each is the algebraic Riccati equation
///
///     Y = Σ αᵢYᵢ + hβ (AᵀY + YA − K Kᵀ + CᵀC),   K = Y B,
///
/// solved by Newton's method with the Jacobian frozen at an earlier K₀. The stepper stays in the
/// SteppingFrame of A − B K₀ᵀ, so that an iteration costs O(k²ℓ).
class BdfStepper {
 public:
  /// What the steps have cost.
  struct Work {
    long iterations = 0;
    int frames = 0;
    int hamiltonian_solves = 0;
  };

  /// `past` holds the values so far, newest first: Y(0) alone, or what `past()` gave.
  BdfStepper(ReducedEquation equation, const std::vector<Matrix>& past);

  /// Throws Breakdown if the step has no stabilising solution.
  void take(const BdfStep& step);

  /// The newest value. It costs two products of size k.
  Matrix value() const { return leave_frame(past_.front()); }
  /// The values that later steps need, newest first.
  std::vector<Matrix> past() const;
  const Work& work() const { return work_; }

 private:
  bool iterate(const BdfStep& step, Matrix& gain);
  bool solve_by_newton(const BdfStep& step);
  void solve_by_hamiltonian(const BdfStep& step);
  void sum_past(const BdfStep& step);
  void accept(const BdfStep& step);

  void freeze_at(const Matrix& gain);
  void enter_frame(const Matrix& gain, View change);
  long iterations_per_frame() const;
  Matrix leave_frame(const Matrix& y) const { return congruence(frame_.p_inverse(), y); }

  ReducedEquation equation_;
  SteppingFrame frame_;
  // In the coordinates of the frame.
  Matrix b_, ct_, frozen_gain_;
  std::deque<Matrix> past_, past_gains_;
  Matrix sum_, next_;  // Σ αᵢYᵢ, and the iterate.

  long spare_iterations_ = 0;  // Those that a fresh frame would have saved.
  Work work_;
};

}  // namespace pdre
