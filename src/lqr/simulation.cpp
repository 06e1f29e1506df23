#include "lqr/simulation.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "core/text.hpp"

namespace pdre {
namespace {

// So that plots of the response are smooth.
constexpr int kFewestSteps = 32;
// Errors in a state that has fallen below this fraction of its peak count against that level.
constexpr double kStateFloor = 1e-2;
// A state error changes the cost only while that part of the state lives and is seen.
constexpr double kStateSlack = 20;
constexpr double kRest = 1e-6;
// Once the plant without control has grown so much, a few digits of its cost are enough.
constexpr double kLargeGrowth = 1e8, kSlackAfterLargeGrowth = 300;

// What is followed of one column of the state.
struct Run {
  double initial_norm = 0;
  double norm = 0;
  double peak = 0;
  double cost = 0;
  bool overflowed = false;
  std::vector<double> u, y;  ///< Sample after sample.
};

Matrix one_row_each(const std::vector<double>& values, int samples, int width) {
  return copy(tr(View(values.data(), width, samples, std::max(width, 1))));
}

// Steps also end where a coefficient bends or jumps.
std::vector<Segment> cut_at_corners(const std::vector<Segment>& segments, const ModelTerms& terms) {
  std::vector<double> corners;
  for (const Piecewise* f : {&terms.of_A, &terms.of_B, &terms.of_C})
    corners.insert(corners.end(), f->ends.begin(), f->ends.end());
  std::ranges::sort(corners);
  const double same = 64 * kEpsilon * segments.back().end;
  std::vector<Segment> pieces;
  for (Segment rest : segments) {
    for (const double corner : corners) {
      if (corner <= rest.start + same || corner >= rest.end - same) continue;
      pieces.push_back({rest.start, corner, rest.value, rest.slope});
      rest = {corner, rest.end, rest.reference(corner), rest.slope};
    }
    pieces.push_back(std::move(rest));
  }
  return pieces;
}

// Every step is its segment halved some times and starts at a multiple of itself. So few sizes
// occur, each of which costs a factorization, and the steps end exactly where the reference bends.
class Simulation {
 public:
  Simulation(const SimulatedPlant& plant, FeedbackAt law, const std::vector<Segment>& segments,
             const Block& x0, double cost_scale, const std::string& prefix)
      : plant_(plant),
        law_(std::move(law)),
        segments_(cut_at_corners(segments, plant.terms)),
        prefix_(prefix),
        stepper_(plant,
                 plant.axis.period > 0 ? [this](double, const Matrix&) { return held_; } : law_,
                 x0.cols(), prefix),
        limits_(stepper_.limits()),
        cost_scale_(cost_scale),
        tracks_(peak_reference(segments) > 0),
        x_(x0) {
    for (const double size : column_norms(x0))
      runs_.push_back({size, size, size, 0, false, {}, {}});
    for (const double size : column_norms(plant.Ct)) output_gain_ = std::hypot(output_gain_, size);
    if (output_gain_ > 0) runs_[0].peak += peak_reference(segments) / output_gain_;
    const Matrix reference = segments[0].value;
    const Signals signals = plant.measure(law_(0, reference), 0, x0, reference);
    record(0, signals);
    wanted_step_ = first_step(signals.u);
  }

  std::vector<Response> run() {
    const double horizon = segments_.back().end;
    if (std::isinf(horizon)) {
      run_until_at_rest();
    } else {
      cross(0, horizon, horizon / kFewestSteps);
      add_terminal_cost();
    }
    std::vector<Response> responses;
    const int samples = static_cast<int>(times_.size());
    for (const Run& run : runs_) {
      responses.push_back({times_, one_row_each(run.u, samples, plant_.B.cols()),
                           one_row_each(run.y, samples, plant_.Ct.cols()), run.cost});
    }
    return responses;
  }

 private:
  double first_step(const Matrix& u) const {
    const Block force = plant_.force(0, x_, u);
    const double step = column_norms(plant_.pencil.apply_et(x_))[0] / column_norms(force)[0] / 8;
    return from_root(x_.comm(), [&] { return step > 0 ? step : kInfinity; });
  }

  Matrix reference_at(double tau) const { return segment_at(segments_, tau).reference(tau); }

  void cross(double start, double end, double longest) {
    const double period = plant_.axis.period;
    if (period == 0) return integrate(start, end, longest);
    const long last = std::lround(end / period);
    for (long k = std::lround(start / period); k < last; ++k) {
      // Where nothing is left, nothing more happens.
      const bool at_rest =
          !tracks_ && std::ranges::all_of(runs_, [](const Run& run) { return run.norm == 0; });
      const bool ends = k + 1 == last || at_rest;
      const double now = static_cast<double>(k) * period;
      const double next = ends ? end : static_cast<double>(k + 1) * period;
      held_ = {Block(x_.layout, plant_.B.cols()), law_(now, reference_at(now)).input(x_)};
      plant_.axis.discrete ? iterate(now, next) : integrate(now, next, longest);
      if (ends) return;
    }
  }

  void iterate(double now, double next) {
    const Signals signals = plant_.measure(held_, now, x_, reference_at(now));
    const Block x = plant_.pencil.solve_et(plant_.force(now, x_, signals.u));
    if (!std::isfinite(agreed(x.comm(), column_norms(x)[0])))
      throw SolveError(text("the closed loop overflows at step ", next));
    const Matrix reference = reference_at(next);
    accept(
        {x, {}, signals.cost_rate, {}, plant_.measure(law_(next, reference), next, x, reference)},
        next);
  }

  // A multiple of the period may miss the end of a segment by rounding.
  void integrate(double start, double end, double longest) {
    const double same = plant_.axis.period > 0 ? 64 * kEpsilon * end : 0;
    while (start < end) {
      const Segment& segment = segment_at(segments_, start + same);
      const double stop = segment.end >= end - same ? end : segment.end;
      integrate({start, stop, segment.reference(start), segment.slope}, longest);
      start = stop;
    }
  }

  void integrate(const Segment& segment, double longest) {
    const double length = segment.length();
    longest = std::min(longest, limits_.longest);
    for (double done = 0; done < 1;) {
      const double tau = segment.start + done * length;
      const double shortest = std::max(64 * kEpsilon * tau, 1e-30 * length);
      const double bound = std::max(std::min(wanted_step_, longest), shortest) * (1 + 1e-9);
      double fraction = 1;
      while (fraction * length > bound || std::fmod(done, fraction) != 0) fraction /= 2;
      const double size = fraction * length;

      std::optional<Stepper::Step> step = stepper_.step(x_, segment, tau, size);
      const double error = step ? relative_error(*step, size) : kInfinity;
      if (error > 1 && size > shortest) {
        wanted_step_ = size * (step ? std::clamp(std::pow(error, -0.25), 1. / 16, 0.5) : 0.5);
        continue;
      }
      if (!step || std::isinf(error)) {
        throw SolveError(text("the closed loop overflows or cannot be solved at time ", tau));
      }
      done += fraction;
      accept(std::move(*step), done == 1 ? segment.end : segment.start + done * length);
      // A step that was cut short to fit says nothing against the wanted size.
      const double growth = std::clamp(0.9 * std::pow(error, -0.25), 1.0, 8.0);
      wanted_step_ = growth == 8 ? std::max(wanted_step_, 8 * size) : growth * size;
    }
  }

  // As a multiple of what is allowed.
  double relative_error(const Stepper::Step& step, double size) const {
    const std::vector<double> norms = column_norms(step.x), errors = column_norms(step.x_error);
    double worst = 0;
    for (int j = 0; j < x_.cols(); ++j) {
      const Run& run = runs_[j];
      if (run.overflowed) continue;
      const bool grown = j > 0 && run.norm > kLargeGrowth * run.initial_norm;
      const double rtol =
          grown ? std::min(kSlackAfterLargeGrowth * limits_.rtol, 1e-2) : limits_.rtol;
      const auto weigh = [&](double error, double scale) {
        const double ratio = error == 0 ? 0 : std::abs(error) / (rtol * scale);
        worst = std::isnan(ratio) ? kInfinity : std::max(worst, ratio);
      };
      // An output that is zero but for rounding must not be resolved.
      const double noise =
          size * norm(plant_.weights.Q) * std::pow(1e-8 * output_gain_ * norms[j], 2);
      weigh(errors[j], kStateSlack * std::max({norms[j], run.norm, kStateFloor * run.peak}));
      weigh(step.cost_error(0, j), std::max({cost_scale_, run.cost + step.cost(0, j), noise}));
    }
    broadcast(x_.comm(), worst);
    return worst;
  }

  void accept(Stepper::Step step, double tau) {
    if (++steps_ > limits_.most_steps) {
      throw SolveError(text("the closed loop has reached only time ", tau, " in ", steps_ - 1,
                            " steps. Raise -", prefix_, "ts_max_steps",
                            plant_.axis.discrete ? "" : text(" or -", prefix_, "ts_rtol")));
    }
    stepper_.monitor(steps_, tau);
    x_ = std::move(step.x);
    std::vector<double> norms = column_norms(x_);
    broadcast(x_.comm(), norms);
    broadcast(x_.comm(), step.cost);
    for (int j = 0; j < x_.cols(); ++j) {
      Run& run = runs_[j];
      run.norm = norms[j];
      run.peak = std::max(run.peak, run.norm);
      run.cost += step.cost(0, j);
      if (j > 0 && (run.norm > most_growth_ * run.initial_norm || run.cost > 1e250)) abandon(j);
      // Before it underflows, which would fail the checks of the linear solves.
      if (run.norm < 1e-100 * run.peak) clear(j);
    }
    if (recording_) record(tau, step.signals);
  }

  void abandon(int column) {
    runs_[column].overflowed = true;
    runs_[column].cost = kInfinity;
    clear(column);
  }

  void clear(int column) {
    assign(x_.local, 0, column, Matrix(x_.local.rows(), 1));
    runs_[column].norm = 0;
  }

  void record(double tau, const Signals& signals) {
    times_.push_back(tau);
    for (int j = 0; j < x_.cols(); ++j) {
      Run& run = runs_[j];
      for (int i = 0; i < signals.u.rows(); ++i) run.u.push_back(signals.u(i, j));
      for (int i = 0; i < signals.y.rows(); ++i) {
        run.y.push_back(run.overflowed ? kInfinity : signals.y(i, j));
      }
    }
  }

  void add_terminal_cost() {
    const Matrix weighted = dot(plant_.Z0, plant_.pencil.apply_et(x_));
    const Matrix of_state = plant_.whole_state.terminal_cost(x_);
    for (int j = 0; j < x_.cols(); ++j)
      runs_[j].cost += std::pow(norm(columns(weighted, j, 1)), 2) + of_state(j, j);
  }

  // Doubles the time until the column's state has decayed and its cost stands still.
  bool come_to_rest(int column, long most_steps, double latest) {
    const Run& run = runs_[column];
    for (double before = 0; !run.overflowed;) {
      if (run.norm <= kRest * run.peak && run.cost - before <= kRest * run.cost) return true;
      if (steps_ > most_steps || span_.end > latest) return false;
      before = run.cost;
      span_.start = span_.end;
      span_.end = span_.start > 0               ? 2 * span_.start
                  : plant_.axis.period > 0      ? plant_.axis.period
                  : std::isfinite(wanted_step_) ? wanted_step_
                                                : 1;
      cross(span_.start, span_.end, span_.start > 0 ? span_.length() / 2 : span_.length());
    }
    return true;
  }

  void run_until_at_rest() {
    // No stable plant grows like this on its way to rest.
    most_growth_ = 1e12;
    if (!come_to_rest(0, limits_.most_steps, 1e100)) {
      throw SolveError("the closed loop does not come to rest");
    }
    recording_ = false;
    const long most_steps = std::min(2 * steps_ + 2000, limits_.most_steps / 3);
    // Rounding hides any rate that is slower still.
    if (x_.cols() > 1 && !come_to_rest(1, most_steps, span_.end / kEpsilon)) {
      // A plant that neither decays nor overflows, such as an oscillator or an integrator.
      runs_[1].cost = runs_[1].norm > runs_[1].peak / 2 ? kInfinity : kNotMeasured;
    }
  }

  const SimulatedPlant& plant_;
  FeedbackAt law_;
  Feedback held_;  ///< What the stepper gets, with a period.
  std::vector<Segment> segments_;
  std::string prefix_;
  Stepper stepper_;
  StepLimits limits_;
  double cost_scale_;
  bool tracks_;
  double output_gain_ = 0;
  double most_growth_ = 1e100;

  Block x_;
  std::vector<Run> runs_;
  std::vector<double> times_;
  Segment span_;
  double wanted_step_ = 0;
  long steps_ = 0;
  bool recording_ = true;
};

}  // namespace

std::vector<Response> simulate_plant(const SimulatedPlant& plant, const RegulatorData& regulator,
                                     const LawCoordinates& coordinates, const Block& x0,
                                     double cost_scale, const std::string& prefix) {
  const double horizon = regulator.segments.back().end;
  const auto law = [&](double tau, const Matrix& reference) {
    return regulator.feedback(coordinates, std::max(horizon - tau, 0.0), reference);
  };
  return Simulation(plant, law, regulator.segments, x0, cost_scale, prefix).run();
}

}  // namespace pdre
