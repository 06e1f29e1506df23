#include "lqg/feedback_loop.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "dense/graded_schur.hpp"

namespace pdre {
namespace {

using Complex = Modes::Complex;

// The share of its distance to the nearest pole by which a frequency follows the one before. A
// sampled peak is then low by 1 % at most.
constexpr double kFrequencyStep = 0.25, kSampledPeak = 0.95;
// Beyond 120 dB a phase crossover depends on digits that the small plant does not have.
constexpr double kWidestGainMargin = 1e6;

StateSpace bilinear_image(StateSpace system, double period) {
  if (period == 0) return system;
  const int n = system.a.rows();
  const Matrix inverse = solve_linear(system.a + identity(n), identity(n)), b = inverse * system.b;
  const double root = 2 / std::sqrt(period);
  return {(2 / period) * ((system.a - identity(n)) * inverse), root * b,
          root * (system.c * inverse), system.d - system.c * b};
}

double largest_singular_value(const Matrix& parts) {
  return std::min(parts.rows(), parts.cols()) <= 2 ? norm(parts) / std::numbers::sqrt2
                                                   : norm2(parts);
}

// By golden sections, for an f with one maximum between the two.
double maximum_between(const std::function<double(double)>& f, double low, double high) {
  constexpr double kGolden = std::numbers::phi - 1;
  constexpr int kSections = 22;
  double x = low + kGolden * (high - low), best = f(x);
  for (int i = 0; i < kSections; ++i) {
    const double other = low + high - x, value = f(other);
    if (value > best) {
      (other < x ? high : low) = x;
      x = other;
      best = value;
    } else {
      (other < x ? low : high) = other;
    }
  }
  return best;
}

double peak_of(const SchurSystem::Response& response, const std::vector<double>& frequencies,
               double enough) {
  constexpr std::size_t kBatch = 32;
  const auto gain = [&](double frequency) {
    return largest_singular_value(response({&frequency, 1})[0]);
  };
  std::vector<double> gains;
  while (gains.size() < frequencies.size()) {
    const std::size_t count = std::min(kBatch, frequencies.size() - gains.size());
    for (const Matrix& value : response({&frequencies[gains.size()], count})) {
      if (gains.emplace_back(largest_singular_value(value)) > enough) return gains.back();
    }
  }
  double peak = std::ranges::max(gains);
  for (std::size_t i = 0; i + 2 < gains.size(); ++i) {
    const std::size_t before = i == 0 ? 0 : i - 1;
    const auto [lower, higher] = std::minmax(gains[before], gains[i + 1]);
    // A parabola rises above its middle point by less than that lies above the lower one.
    if (gains[i] >= higher && gains[i] > kSampledPeak * peak &&
        2 * gains[i] - lower > peak * (1 + 1e-10))
      peak = std::max(peak, maximum_between(gain, frequencies[before], frequencies[i + 1]));
  }
  return peak;
}

// The loop gain of one input is L = 1/S − 1. It is real where S is, and |L| = 1 where Re S = 1/2.
void narrow_margins(Margins& margins, const SchurSystem::Response& response,
                    const std::vector<double>& frequencies) {
  const auto number = [](const Matrix& parts) { return Complex(parts(0, 0), parts(1, 0)); };
  const auto sensitivity = [&](double frequency) { return number(response({&frequency, 1})[0]); };
  const std::vector<Matrix> samples = response(frequencies);
  const auto at_phase_crossover = [&](Complex s) {
    const double factor = s.real() / (s.real() - 1);
    if (factor > 1 && factor < kWidestGainMargin)
      margins.upper_gain = std::min(margins.upper_gain, factor);
    if (factor < 1 && factor > 1 / kWidestGainMargin)
      margins.lower_gain = std::max(margins.lower_gain, factor);
  };
  Complex last = number(samples.front());
  at_phase_crossover(last);
  at_phase_crossover(number(samples.back()));
  for (std::size_t i = 1; i + 1 < frequencies.size(); ++i) {
    const Complex next = number(samples[i]);
    const auto crossing = [&](const auto& side) -> std::optional<Complex> {
      if (side(last) == side(next)) return std::nullopt;
      constexpr int kBisections = 30;
      double low = frequencies[i - 1], high = frequencies[i];
      for (int j = 0; j < kBisections; ++j)
        (side(sensitivity((low + high) / 2)) == side(last) ? low : high) = (low + high) / 2;
      return sensitivity(low);
    };
    if (std::abs(last - 1.0) + std::abs(next - 1.0) > 1 / kWidestGainMargin) {
      if (const auto s = crossing([](Complex x) { return x.imag() > 0; })) at_phase_crossover(*s);
    }
    if (const auto s = crossing([](Complex x) { return x.real() > 0.5; })) {
      const double degrees = std::abs(std::arg(1.0 - 1.0 / *s)) * 180 / std::numbers::pi;
      margins.phase = std::min(margins.phase, degrees);
    }
    last = next;
  }
}

StateSpace closed(const WeightedPlant& plant, const StateSpace& controller) {
  const int k = plant.size(), order = controller.a.rows(), size = k + order,
            noises = plant.bw.cols(), inputs = plant.bu.cols(), sensors = plant.cy.rows(),
            width = size + noises + inputs + sensors;
  // In this unit the controller's states drive the plant as much as the plant drives them.
  const double drive = norm(plant.bu * controller.c), sensing = norm(controller.b * plant.cy);
  const double unit = drive > 0 && sensing > 0 ? std::sqrt(sensing) / std::sqrt(drive) : 1;
  // Each signal is a matrix that multiplies all states and inputs of the loop.
  const auto placed = [&](View block, int column) {
    Matrix signal(block.rows, width);
    assign(signal, 0, column, block);
    return signal;
  };
  Matrix y =
      placed(plant.cy, 0) + placed(plant.dyw, size) + placed(identity(sensors), width - sensors);
  const Matrix u = solve_linear(
      identity(inputs) - controller.d * plant.dyu,
      controller.d * y + placed(unit * controller.c, k) + placed(identity(inputs), size + noises));
  add_product(y, 1, plant.dyu, u);
  const Matrix slopes = above(placed(plant.a, 0) + placed(plant.bw, size) + plant.bu * u,
                              placed(controller.a, k) + (1 / unit) * (controller.b * y));
  const Matrix outputs = above(placed(plant.cz, 0) + placed(plant.dzw, size) + plant.dzu * u, u);
  return {copy(columns(slopes, 0, size)), copy(columns(slopes, size, width - size)),
          copy(columns(outputs, 0, size)), copy(columns(outputs, size, width - size))};
}

double direct_cost(const WeightedPlant& plant, const StateSpace& controller, View w_to_z) {
  if (plant.time.period > 0) return plant.cost_within_period + std::pow(norm(w_to_z), 2);
  return norm(controller.d) > 0 ? kInfinity : 0;
}

}  // namespace

SchurSystem::SchurSystem(StateSpace system, const TimeScale& time)
    : time_(time),
      system_(bilinear_image(std::move(system), time.period)),
      modes_(graded_schur(system_.a, time.pole_for(system_.a))) {}

double SchurSystem::growth_rate() const {
  const double h = time_.period;
  double rate = -kInfinity;
  for (const Complex value : modes_.values()) {
    rate = std::max(
        rate, h > 0 ? std::log(std::abs((2.0 + h * value) / (2.0 - h * value))) / h : value.real());
  }
  return rate;
}

bool SchurSystem::stable() const {
  return std::ranges::all_of(modes_.values(), [&](Complex value) {
    return value.real() < -time_.least_decay - 10 * kEpsilon * std::abs(value);
  });
}

Matrix SchurSystem::gramian_factor(Range inputs) const {
  return modes_.gramian_factor(columns(system_.b, inputs.first, inputs.count));
}

SchurSystem::Response SchurSystem::response(Range outputs, Range inputs) const {
  const View d = part(system_.d, outputs.first, inputs.first, outputs.count, inputs.count);
  Matrix direct = resized(d, 2 * d.rows, 2 * d.cols);
  assign(direct, d.rows, d.cols, d);
  return [this, direct, b = columns(system_.b, inputs.first, inputs.count),
          c = rows(system_.c, outputs.first, outputs.count)](std::span<const double> frequencies) {
    std::vector<Complex> points;
    for (const double frequency : frequencies) {
      if (frequency < kInfinity) points.emplace_back(0, frequency);
    }
    std::vector<Matrix> values = modes_.transfer(points, b, c);
    for (Matrix& value : values) add_scaled(value, 1, direct);
    values.resize(frequencies.size(), direct);
    return values;
  };
}

// Slow poles of the open loop are zeros of the closed one, and turn its phase far below its poles.
std::vector<double> SchurSystem::frequencies() const {
  constexpr double kBeyondPoles = 1e3;
  double slowest = kInfinity, fastest = 0;
  for (const Complex value : modes_.values()) {
    slowest = std::min(slowest, std::abs(value));
    fastest = std::max(fastest, std::abs(value));
  }
  std::vector<double> all;
  for (double frequency = 0; all.empty() || all.back() < kBeyondPoles * fastest;) {
    all.push_back(frequency);
    double distance = std::max(frequency, slowest / kBeyondPoles);
    for (const Complex value : modes_.values())
      distance = std::min(distance, std::abs(value - Complex(0, frequency)));
    frequency += kFrequencyStep * distance + 10 * kEpsilon * (frequency + time_.slow_rate);
  }
  all.push_back(kInfinity);
  return all;
}

double SchurSystem::image_of(double frequency) const {
  const double h = time_.period;
  return h > 0 ? std::abs(2 / h * std::tan(frequency * h / 2)) : frequency;
}

double SchurSystem::preimage_of(double frequency) const {
  const double h = time_.period;
  return h > 0 ? 2 / h * std::atan(frequency * h / 2) : frequency;
}

FeedbackLoop::FeedbackLoop(const WeightedPlant& plant, const StateSpace& controller)
    : FeedbackLoop(plant, controller, closed(plant, controller)) {}

FeedbackLoop::FeedbackLoop(const WeightedPlant& plant, const StateSpace& controller,
                           StateSpace loop)
    : w_{0, plant.bw.cols()},
      input_error_{w_.count, plant.bu.cols()},
      sensor_error_{w_.count + input_error_.count, plant.cy.rows()},
      z_{0, plant.cz.rows()},
      u_{z_.count, input_error_.count},
      states_to_z_(copy(rows(loop.c, 0, z_.count))),
      direct_cost_(direct_cost(plant, controller, part(loop.d, 0, 0, z_.count, w_.count))),
      system_(std::move(loop), plant.time) {}

double FeedbackLoop::cost() const {
  if (!system_.stable()) return kInfinity;
  return direct_cost_ + std::pow(norm(states_to_z_ * system_.gramian_factor(w_)), 2);
}

double FeedbackLoop::peak_gain(double enough) const {
  if (!system_.stable()) return kInfinity;
  return peak_of(system_.response(z_, w_), system_.frequencies(), enough);
}

Margins FeedbackLoop::margins() const {
  const std::vector<double> frequencies = system_.frequencies();
  Margins margins{1 / peak_of(system_.response(u_, input_error_), frequencies, kInfinity)};
  for (int i = 0; i < u_.count; ++i) {
    narrow_margins(margins, system_.response({u_.first + i, 1}, {input_error_.first + i, 1}),
                   frequencies);
  }
  return margins;
}

SchurSystem::Response FeedbackLoop::control_sensitivity() const {
  return system_.response(u_, sensor_error_);
}

PlantSamples::PlantSamples(const WeightedPlant& plant, std::vector<double> frequencies)
    : time_(plant.time), frequencies_(std::move(frequencies)) {
  const SchurSystem system({plant.a, beside(plant.bw, plant.bu), above(plant.cz, plant.cy),
                            above(beside(plant.dzw, plant.dzu), beside(plant.dyw, plant.dyu))},
                           time_);
  const SchurSystem::Range w{0, plant.bw.cols()}, u{w.count, plant.bu.cols()};
  const SchurSystem::Range z{0, plant.cz.rows()}, y{z.count, plant.cy.rows()};
  zw_ = system.response(z, w)(frequencies_);
  zu_ = system.response(z, u)(frequencies_);
  yw_ = system.response(y, w)(frequencies_);
  yu_ = system.response(y, u)(frequencies_);
}

bool PlantSamples::exceed(const StateSpace& controller, double limit) const {
  const SchurSystem system(controller, time_);
  const std::vector<Matrix> laws =
      system.response({0, controller.c.rows()}, {0, controller.b.cols()})(frequencies_);
  for (std::size_t i = 0; i < laws.size(); ++i) {
    const Matrix u = solve_linear(identity(laws[i].rows()) - laws[i] * yu_[i], laws[i] * yw_[i]);
    if (largest_singular_value(zw_[i] + zu_[i] * u) > limit) return true;
  }
  return false;
}

}  // namespace pdre
