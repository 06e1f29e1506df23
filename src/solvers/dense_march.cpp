#include "solvers/dense_march.hpp"

#include <algorithm>
#include <cmath>

#include "core/text.hpp"
#include "reduced/bdf_schedule.hpp"
#include "reduced/dynamics.hpp"

namespace pdre {
namespace {

// Below this the local error estimate is rounding noise, and steps shrink without end.
constexpr double kFinestTolerance = 1e-13;
// A solution that decays is not followed into underflow.
constexpr double kNegligible = 1e-270;

// How fast the quadratic term acts at the start.
double feedback_rate(const ReducedEquation& equation) {
  return initial_rate(tr(equation.B) * equation.Z0) + norm(equation.C * equation.B);
}

}  // namespace

DenseMarch::DenseMarch(const ReducedEquation& equation, FlowDistance distance,
                       const Options& options, std::vector<double> times)
    : equation_(equation),
      distance_(std::move(distance)),
      dt_(options.dt),
      rtol_(options.rtol),
      times_(std::move(times)),
      rosenbrock_(equation, options.prefix + "dre_", options.dt == 0) {}

void DenseMarch::begin(SavedState* saved) {
  if (dt_ > 0) {
    // A linearised step cannot follow a fast start, so it is graded like that of BDF.
    for (const BdfStep& step : bdf_schedule({3, dt_, feedback_rate(equation_)}, times_)) {
      fixed_times_.push_back(step.time);
    }
  }
  const auto exact = ExactDynamics().integrate(equation_, times_, {});
  while (exact_values_.size() < std::ssize(times_)) {
    Matrix x = exact->next().whole();
    distance_.note_gain(x);
    exact_values_.push_back(std::move(x));
  }
  if (saved == nullptr || !restore(*saved)) start_pass(rtol_);
}

void DenseMarch::start_pass(double local_tolerance) {
  const double rate = norm(equation_.A) + feedback_rate(equation_) + 1 / times_[1];
  at_ = {.next_step = 0.01 / rate,
         .local_tolerance = std::clamp(local_tolerance, kFinestTolerance, 1e-3),
         .steps = at_.steps,
         .stored = 1};
  x_ = outer(equation_.Z0);
  values_ = Series();
  values_.push_back(x_);
}

void DenseMarch::step() {
  if (dt_ > 0) {
    take_fixed_step();
  } else {
    take_adaptive_step();
  }
  ++at_.steps;
  if (at_.time == times_[at_.stored]) store();
  if (worth_another_pass()) start_pass(at_.local_tolerance * 0.2 * rtol_ / at_.error);
}

void DenseMarch::take_fixed_step() {
  const double end = *std::upper_bound(fixed_times_.begin(), fixed_times_.end(), at_.time);
  try {
    if (rosenbrock_.advance(x_, end - at_.time, 1).taken != end - at_.time) {
      throw Breakdown("TS shortened it");
    }
  } catch (const Breakdown& failure) {
    throw Breakdown(text("the step to t = ", end, " failed: ", failure.what(),
                         ". Lower -dre_dt, or leave it out for adaptive steps"));
  }
  at_.time = end;
}

void DenseMarch::take_adaptive_step() {
  const double target = times_[at_.stored], remaining = target - at_.time;
  const double length = remaining / std::max(1.0, std::ceil(remaining / at_.next_step));
  const double size = at_.time == 0 ? norm(x_) + length * std::pow(norm(equation_.C), 2) : norm(x_);
  const auto step =
      rosenbrock_.advance(x_, length, at_.local_tolerance * std::max(size, kNegligible));
  if (step.taken != remaining && !(at_.time + step.taken > at_.time)) {
    throw Breakdown(text("the time step vanished at t = ", at_.time));
  }
  at_.time = step.taken == remaining ? target : std::min(at_.time + step.taken, target);
  at_.next_step = step.next;
}

void DenseMarch::store() {
  at_.error = std::max(at_.error, distance_(x_, exact_values_[at_.stored]));
  values_.push_back(x_);
  ++at_.stored;
}

// Each pass divides the local tolerance by 5 or more, so their number is bounded.
bool DenseMarch::worth_another_pass() const {
  return dt_ == 0 && at_.error > rtol_ && at_.local_tolerance > kFinestTolerance;
}

State DenseMarch::state() const {
  State state;
  state.values["X"] = x_;
  state.values["times"] = as_row(times_);
  state.values["dt"] = {{dt_}};
  state.put("position_", at_);
  state.series["stored"] = &values_;
  return state;
}

bool DenseMarch::restore(SavedState& saved) {
  const Matrix& saved_times = saved.values.at("times");
  Series& values = saved.series.at("stored");
  Position at = saved.get("position_", Position{.stored = values.size()});
  const auto same_time = [](double a, double b) { return std::abs(a - b) <= 4 * kEpsilon * a; };
  if (saved.values.at("dt")(0, 0) != dt_ || (dt_ == 0 && at.error > rtol_) ||
      at.stored > std::ssize(times_) ||
      !std::equal(times_.begin(), times_.begin() + at.stored, saved_times.data(), same_time)) {
    return false;
  }
  if (at.time == saved_times(0, at.stored - 1)) {
    at.time = times_[at.stored - 1];
  } else if (at.stored == std::ssize(times_) || at.time >= times_[at.stored]) {
    return false;
  }
  at_ = at;
  x_ = saved.values.at("X");
  values_ = std::move(values);
  return true;
}

std::string DenseMarch::method() const {
  return text("dense, ", rosenbrock_.name(), ", ", at_.steps, dt_ > 0 ? " fixed" : " adaptive",
              " steps");
}

}  // namespace pdre
