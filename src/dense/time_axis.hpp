#pragma once

#include <complex>
#include <optional>

namespace pdre {

/// How time passes for a model and its regulator. The default is continuous time.
struct TimeAxis {
  using Complex = std::complex<double>;

  /// Whether A takes the state to the next step, and does not give its slope.
  bool discrete = false;
  /// The time from one input to the next: 1 for a discrete model, and 0 if the input is not held.
  double period = 0;

  /// The z with which a mode goes as exp(z t), and the way back.
  Complex exponent(Complex eigenvalue) const;
  Complex eigenvalue(Complex exponent) const { return discrete ? std::exp(exponent) : exponent; }

  /// The size of an eigenvalue or a pole once the stable region is mapped on the left half-plane,
  /// and the real pole of that size. Rational Krylov spaces do not change under that map.
  double rate(Complex eigenvalue) const;
  double pole(double rate) const;
  /// How far a pole lies from the stable region.
  double clearance(double pole) const { return discrete ? std::abs(std::abs(pole) - 1) : pole; }
  /// The rate of a pole that has moved away from that region by this factor.
  double rate_further_out(double pole, double factor) const {
    return discrete && pole < -1 ? rate(pole) / factor : rate(pole) * factor;
  }

  /// The count of periods that t is to rounding, if it is one.
  std::optional<double> periods(double t) const;
  /// The multiple of the period that is nearest to t, or t itself without a period.
  double nearest(double t) const { return period > 0 ? period * std::round(t / period) : t; }

  bool operator==(const TimeAxis&) const = default;
};

}  // namespace pdre
