#include "reduced/bdf_stepper.hpp"

#include <algorithm>
#include <cmath>
#include <sstream>

#include "dense/riccati.hpp"

namespace pdre {
namespace {

// For the residual of a step, relative to Y.
constexpr double kTolerance = 1e-13;
constexpr double kSlowestContraction = 0.6;
// After these many frames for one step the Hamiltonian matrix is the cheaper way.
constexpr int kNewtonSteps = 6;

[[noreturn]] void no_solution(const BdfStep& step) {
  std::ostringstream message;
  message << "the BDF step to t = " << step.time << " has no stabilising solution; try a smaller "
          << "-dre_dt, a lower -dre_bdf_order or -dre_integrator exact";
  throw Breakdown(message.str());
}

}  // namespace

BdfStepper::BdfStepper(ReducedEquation equation, const std::vector<Matrix>& past)
    : equation_(std::move(equation)),
      frame_(equation_.A - equation_.B * tr(past.front() * equation_.B)),
      past_(past.begin(), past.end()) {
  enter_frame(past.front() * equation_.B, frame_.p());
}

std::vector<Matrix> BdfStepper::past() const {
  std::vector<Matrix> values;
  values.reserve(past_.size());
  for (const Matrix& y : past_) values.push_back(leave_frame(y));
  return values;
}

void BdfStepper::take(const BdfStep& step) {
  if (spare_iterations_ > iterations_per_frame()) freeze_at(past_gains_.front());
  Matrix gain(b_.rows(), b_.cols());
  for (std::size_t i = 0; i < step.extrapolation.size(); ++i) {
    add_scaled(gain, step.extrapolation[i], past_gains_.at(i));
  }
  if (!iterate(step, gain) && !solve_by_newton(step)) solve_by_hamiltonian(step);
  accept(step);
}

// Iterates from `gain` for as long as that converges quickly, and leaves the best gain there.
// A contraction from a stable frozen matrix can only end at the stabilising solution.
bool BdfStepper::iterate(const BdfStep& step, Matrix& gain) {
  const double c = step.h_beta;
  if (!(c * frame_.abscissa() < 0.5)) return false;
  sum_past(step);
  double last_residual = kInfinity;
  for (long count = 0; count < 2 + iterations_per_frame(); ++count) {
    // The frame holds the term −K₀Kᵀ − K K₀ᵀ; this is the rest of −K Kᵀ.
    const Matrix half = frozen_gain_ - 0.5 * gain;
    next_ = sum_;
    add_product(next_, c, beside(beside(half, gain), ct_), tr(beside(beside(gain, half), ct_)));
    frame_.solve(c, next_);
    Matrix improved = next_ * b_;
    ++work_.iterations;
    if (count > 0) ++spare_iterations_;

    const double residual =
        c * norm(improved - gain) * (norm(improved - frozen_gain_) + norm(gain - frozen_gain_));
    if (!(residual < kSlowestContraction * last_residual)) return false;
    gain = std::move(improved);
    const double size = norm(next_);
    if (residual <= kTolerance * size) return std::isfinite(size);
    last_residual = residual;
  }
  return false;
}

// The first iteration in a frame frozen at the current gain is a step of Newton's method.
bool BdfStepper::solve_by_newton(const BdfStep& step) {
  Matrix gain = past_gains_.front();
  for (int attempt = 0; attempt < kNewtonSteps; ++attempt) {
    freeze_at(gain);
    if (!(step.h_beta * frame_.abscissa() < 0.5)) return false;
    gain = frozen_gain_;
    if (iterate(step, gain)) return true;
  }
  return false;
}

void BdfStepper::solve_by_hamiltonian(const BdfStep& step) {
  const double c = step.h_beta;
  sum_past(step);
  Matrix a = c * equation_.A, y;
  add_to_diagonal(a, -0.5);
  ++work_.hamiltonian_solves;
  try {
    y = solve_riccati(a, std::sqrt(c) * equation_.B,
                      leave_frame(sum_) + c * outer(tr(equation_.C)));
  } catch (const Breakdown&) {
    no_solution(step);
  }
  freeze_at(tr(frame_.p()) * (y * equation_.B));
  next_ = congruence(frame_.p(), y);
}

void BdfStepper::sum_past(const BdfStep& step) {
  sum_ = past_.front();
  scale(sum_, step.alpha.front());
  for (std::size_t i = 1; i < step.alpha.size(); ++i) add_scaled(sum_, step.alpha[i], past_.at(i));
}

void BdfStepper::accept(const BdfStep& step) {
  // The feedback does not reach an unsymmetric rounding error, which an unstable A would amplify.
  symmetrize(next_);
  past_gains_.push_front(next_ * b_);
  past_.push_front(std::move(next_));
  next_ = {};
  if (past_.size() > step.alpha.size() + 1) {
    next_ = std::move(past_.back());
    past_.pop_back();
    past_gains_.pop_back();
  }
}

// `gain` is in the coordinates of the frame that is left.
void BdfStepper::freeze_at(const Matrix& gain) {
  const Matrix way_back = frame_.p_inverse(), plain_gain = tr(way_back) * gain;
  frame_ = SteppingFrame(equation_.A - equation_.B * tr(plain_gain));
  enter_frame(plain_gain, way_back * frame_.p());
}

void BdfStepper::enter_frame(const Matrix& gain, View change) {
  b_ = frame_.p_inverse() * equation_.B;
  ct_ = tr(frame_.p()) * tr(equation_.C);
  frozen_gain_ = tr(frame_.p()) * gain;
  past_gains_.clear();
  for (Matrix& y : past_) {
    y = congruence(change, y);
    past_gains_.push_back(y * b_);
  }
  spare_iterations_ = 0;
  ++work_.frames;
}

// The cost of a new frame. Waiting until as much has been lost is at most twice as dear as the best
// choice.
long BdfStepper::iterations_per_frame() const {
  return frame_.diagonal() ? 10 + 6L * equation_.size() / (b_.cols() + 2) : 8;
}

}  // namespace pdre
