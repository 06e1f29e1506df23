#include "dense/time_axis.hpp"

#include "dense/algebra.hpp"

namespace pdre {

TimeAxis::Complex TimeAxis::exponent(Complex eigenvalue) const {
  if (!discrete) return eigenvalue;
  return {std::log(std::max(std::abs(eigenvalue), kEpsilon)), std::arg(eigenvalue)};
}

// Cayley's map, scaled so that slow modes keep their exponents. It takes 0 and ∞ to the rate 2.
double TimeAxis::rate(Complex eigenvalue) const {
  if (!discrete) return std::abs(eigenvalue);
  if (std::isinf(eigenvalue.real())) return 2;
  return 2 * std::abs(eigenvalue - 1.0) / std::abs(eigenvalue + 1.0);
}

double TimeAxis::pole(double rate) const { return discrete ? (2 + rate) / (2 - rate) : rate; }

std::optional<double> TimeAxis::periods(double t) const {
  // A period such as 1/3 is typed with some ten digits.
  constexpr double kTyped = 1e-9, kLargestMiss = 1e-3;
  const double count = std::round(t / period);
  const double slack = discrete ? 4 * kEpsilon : kTyped;
  if (std::abs(t / period - count) <= std::min(slack * std::max(count, 1.0), kLargestMiss))
    return count;
  return std::nullopt;
}

}  // namespace pdre
