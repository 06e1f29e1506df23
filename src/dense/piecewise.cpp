#include "dense/piecewise.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "dense/factor.hpp"

namespace pdre {

Matrix lagrange_weights(const std::vector<double>& nodes, double x) {
  Matrix weights(static_cast<int>(nodes.size()), 1);
  for (int i = 0; i < weights.rows(); ++i) {
    weights(i, 0) = 1;
    for (int j = 0; j < weights.rows(); ++j) {
      if (j != i) weights(i, 0) *= (x - nodes[j]) / (nodes[i] - nodes[j]);
    }
  }
  return weights;
}

int Piecewise::piece_at(double t) const {
  return static_cast<int>(std::lower_bound(ends.begin() + 1, ends.end() - 1, t) - ends.begin()) - 1;
}

Matrix Piecewise::at(double t, int piece) const {
  std::vector<double> positions(degree + 1);
  std::iota(positions.begin(), positions.end(), 0.0);
  const double share = std::clamp((t - ends[piece]) / (ends[piece + 1] - ends[piece]), 0.0, 1.0);
  return columns(nodes(), piece * (degree + 1), degree + 1) *
         lagrange_weights(positions, degree * share);
}

double Piecewise::time_of(int node) const {
  const int piece = node / (degree + 1);
  return std::lerp(ends[piece], ends[piece + 1], 1.0 * (node % (degree + 1)) / degree);
}

void Piecewise::append(double start, double end, const std::function<Matrix(double)>& f) {
  if (ends.empty()) ends.push_back(start);
  ends.push_back(end);
  for (int i = 0; i <= degree; ++i) {
    const Matrix column = f(std::lerp(start, end, 1.0 * i / degree));
    values.insert(values.end(), column.data(), column.data() + width);
  }
}

void Piecewise::truncate(int count) {
  ends.resize(count > 0 ? count + 1 : 0);
  values.resize(static_cast<std::size_t>(count) * (degree + 1) * width);
}

Piecewise Piecewise::on_horizon(double horizon, bool reversed) const {
  Piecewise result{width, degree};
  const auto moved = [&](double t) { return reversed ? horizon - t : t; };
  for (int i = 0; i < pieces(); ++i) {
    const int piece = reversed ? pieces() - 1 - i : i;
    const auto [start, end] = std::minmax({moved(std::clamp(ends[piece], 0.0, horizon)),
                                           moved(std::clamp(ends[piece + 1], 0.0, horizon))});
    if (start < end) result.append(start, end, [&](double t) { return at(moved(t), piece); });
  }
  if (result.pieces() > 0) result.ends.front() = 0, result.ends.back() = horizon;
  return result;
}

Piecewise Piecewise::part(double start, double length) const {
  if (width == 0) return {};
  // Times that are typed as multiples of a period miss them by about 1e-9 of it.
  const double same = std::max(8 * kEpsilon * (start + length), 1e-9 * length);
  Piecewise result{width, degree};
  double reached = 0;
  for (int piece = piece_at(start + same); reached < length; ++piece) {
    const bool last = piece + 1 == pieces() || ends[piece + 1] - start >= length - same;
    const double end = last ? length : ends[piece + 1] - start;
    result.append(reached, end, [&](double t) { return at(start + t, piece); });
    reached = end;
  }
  return result;
}

Piecewise Piecewise::mapped(const std::function<Matrix(const Matrix&)>& f) const {
  Piecewise result{0, degree, ends};
  for (int node = 0; node < nodes().cols; ++node) {
    const Matrix column = f(copy(columns(nodes(), node, 1)));
    result.width = static_cast<int>(column.size());
    result.values.insert(result.values.end(), column.data(), column.data() + column.size());
  }
  return result;
}

Piecewise stacked(const Piecewise& upper, const Piecewise& lower) {
  if (upper.width == 0 || lower.width == 0) return upper.width == 0 ? lower : upper;
  std::vector<double> ends;
  std::ranges::set_union(upper.ends, lower.ends, std::back_inserter(ends));
  std::erase_if(ends, [&](double t) {
    return t < std::max(upper.ends.front(), lower.ends.front()) ||
           t > std::min(upper.ends.back(), lower.ends.back());
  });
  Piecewise result{upper.width + lower.width, std::max(upper.degree, lower.degree)};
  for (std::size_t i = 1; i < ends.size(); ++i) {
    const int first = upper.piece_at(ends[i]), second = lower.piece_at(ends[i]);
    result.append(ends[i - 1], ends[i],
                  [&](double t) { return above(upper.at(t, first), lower.at(t, second)); });
  }
  return result;
}

Piecewise stepwise(int width, double count, const std::function<Matrix(double)>& f) {
  Piecewise result{width, 1};
  Matrix after = f(0);
  for (long i = 0; i < std::lround(count); ++i) {
    const auto start = static_cast<double>(i);
    const Matrix before = std::exchange(after, f(start + 1));
    result.append(start, start + 1, [&](double t) { return t == start ? before : after; });
  }
  return result;
}

// By the Newton–Cotes weights, which integrate the powers up to the degree.
Matrix Piecewise::mean() const {
  Matrix powers(degree + 1, degree + 1), integrals(degree + 1, 1), sum(width, 1);
  for (int i = 0; i <= degree; ++i) {
    for (int j = 0; j <= degree; ++j) powers(i, j) = std::pow(2.0 * j / degree - 1, i);
    integrals(i, 0) = i % 2 == 0 ? 1.0 / (i + 1) : 0;
  }
  const Matrix weights = solve_linear(powers, integrals);
  for (int piece = 0; piece < pieces(); ++piece) {
    add_product(sum, (ends[piece + 1] - ends[piece]) / (ends.back() - ends.front()),
                columns(nodes(), piece * (degree + 1), degree + 1), weights);
  }
  return sum;
}

// Each is the furthest from those before it.
std::vector<std::pair<double, Matrix>> Piecewise::covering(View seen, double distance,
                                                           int most) const {
  std::vector<std::pair<double, Matrix>> candidates, chosen;
  for (int node = 0; node < nodes().cols; ++node) {
    const View value = columns(nodes(), node, 1);
    if (node % (degree + 1) > 0) {
      const int parts = static_cast<int>(4 * norm(value - candidates.back().second) / distance) + 1;
      for (int i = 1; i < parts; ++i) {
        const double time = std::lerp(time_of(node - 1), time_of(node), 1.0 * i / parts);
        candidates.emplace_back(time, at(time, node / (degree + 1)));
      }
    }
    candidates.emplace_back(time_of(node), copy(value));
  }
  std::vector<double> distances(candidates.size(), kInfinity);
  const auto note = [&](View value) {
    for (std::size_t i = 0; i < candidates.size(); ++i)
      distances[i] = std::min(distances[i], norm(candidates[i].second - value));
  };
  for (int j = 0; j < seen.cols; ++j) note(columns(seen, j, 1));
  while (!candidates.empty() && std::ssize(chosen) < most) {
    // The last of equal ones, where they have had the longest time to act.
    const auto far = std::max_element(distances.rbegin(), distances.rend());
    if (*far < distance) break;
    note(chosen.emplace_back(candidates[distances.rend() - far - 1]).second);
  }
  return chosen;
}

}  // namespace pdre
