#include "lqr/law_table.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "core/mpi.hpp"
#include "dense/factor.hpp"
#include "lqr/cost_to_go.hpp"
#include "problem/evaluation.hpp"

namespace pdre {
namespace {

constexpr int kDegreeLog2 = 3;
constexpr int kDegree = 1 << kDegreeLog2;
constexpr std::size_t kMostValues = std::size_t{1} << 26;

struct Node {
  Matrix factor;
  Matrix law;
};
/// Evenly spaced in t.
using Panel = std::array<Node, kDegree + 1>;

void append(std::vector<double>& values, const Matrix& a) {
  values.insert(values.end(), a.data(), a.data() + a.size());
}

// The gain and the feedforward have different units, so each is measured by itself.
std::pair<double, double> part_norms(const Matrix& law) {
  return {norm(columns(law, 0, law.cols() - 1)), norm(columns(law, law.cols() - 1, 1))};
}

Matrix highest_difference(const Panel& panel) {
  Matrix sum(panel[0].law.rows(), panel[0].law.cols());
  double binomial = 1;
  for (int i = 0; i <= kDegree; ++i) {
    add_scaled(sum, binomial, panel[i].law);
    binomial *= -static_cast<double>(kDegree - i) / (i + 1);
  }
  return sum;
}

// Covers the horizon with panels from t = 0 on. Bisection reuses all nodes, so each costs one step
// of the flow.
class Tabulator {
 public:
  Tabulator(const SolutionData& solution, double peak_reference, std::vector<double>& ends,
            std::vector<double>& samples)
      : cost_(solution, peak_reference),
        horizon_(solution.times.back()),
        tolerance_(std::clamp(solution.options.rtol, 1e-8, 1e-6)),
        widest_(2 * kDegree / cost_.rate()),
        ends_(ends),
        samples_(samples) {}

  /// Returns the factor of the cost at τ = 0.
  Matrix cover(const std::vector<Segment>& segments) {
    Matrix z = cost_.terminal_factor();
    ends_ = {0};
    append(samples_, cost_.law(z, segments.back(), horizon_));
    for (auto segment = segments.rbegin(); segment != segments.rend(); ++segment) {
      segment_ = &*segment;
      Panel panel;
      panel[0] = node(std::move(z), 0);
      for (int i = 1; i <= kDegree; ++i) panel[i] = next_node(panel[i - 1], 0, 0, i);
      typical_ = part_norms(panel[1].law);
      refine(panel, 0, 0);
      z = cost_.leave(panel[kDegree].factor, *segment);
    }
    return cost_.cost_factor(z, segments.front(), 0);
  }

 private:
  // A position is the fraction of the segment that has been covered.
  double tau(double position) const { return segment_->end - position * segment_->length(); }

  Node node(Matrix z, double position) const {
    Matrix law = cost_.law(z, *segment_, tau(position));
    return {std::move(z), std::move(law)};
  }

  Node next_node(const Node& previous, double start, int depth, int index) {
    const int halvings = depth + kDegreeLog2;
    return node(cost_.step_back(previous.factor, segment_->length(), halvings),
                start + std::ldexp(index, -halvings));
  }

  bool fits(const Panel& panel, double start) const {
    // The polynomial misses by about this fraction of the highest difference.
    constexpr double kErrorConstant = 4e-3;
    constexpr double kNoise = 1e-10, kNegligible = 1e-2;
    const Node& middle = panel[kDegree / 2];
    const auto [gain_error, feedforward_error] = part_norms(highest_difference(panel));
    const auto [gain, feedforward] = part_norms(middle.law);
    const auto [gain_bound, feedforward_bound] =
        cost_.law_bounds(middle.factor, *segment_, tau(start));
    const auto small = [&](double error, double size, double typical, double bound) {
      return kErrorConstant * error <= tolerance_ * (size + kNegligible * typical) + kNoise * bound;
    };
    return small(gain_error, gain, typical_.first, gain_bound) &&
           small(feedforward_error, feedforward, typical_.second, feedforward_bound);
  }

  void refine(const Panel& panel, double start, int depth) {
    const double width = std::ldexp(segment_->length(), -depth);
    const bool finest = width <= 1024 * kEpsilon * ends_.back() || depth == 100;
    if (finest || (width <= widest_ && fits(panel, start))) return keep(panel, start, depth);
    for (int side = 0; side < 2; ++side) {
      const double half_start = start + std::ldexp(side, -depth - 1);
      Panel half;
      for (int i = 0; i <= kDegree; ++i) {
        half[i] = i % 2 == 0 ? panel[(side * kDegree + i) / 2]
                             : next_node(half[i - 1], half_start, depth + 1, i);
      }
      refine(half, half_start, depth + 1);
    }
  }

  void keep(const Panel& panel, double start, int depth) {
    if (samples_.size() > kMostValues) {
      throw Breakdown("the gain changes too fast to be tabulated over this horizon");
    }
    const double fraction = std::ldexp(1.0, -depth);
    ends_.push_back(horizon_ - segment_->end + (start + fraction) * segment_->length());
    for (int i = 1; i <= kDegree; ++i) append(samples_, panel[i].law);
    // Panels begin finer than any oscillation and widen gradually, so none can alias one.
    widest_ = std::max(2.01 * fraction * segment_->length(), 2 * kDegree / cost_.rate());
  }

  CostToGo cost_;
  double horizon_;
  double tolerance_;
  double widest_;
  const Segment* segment_ = nullptr;
  std::pair<double, double> typical_;
  std::vector<double>& ends_;
  std::vector<double>& samples_;
};

}  // namespace

LawTable::LawTable(const SolutionData& solution, const std::vector<Segment>& segments)
    : rows_(solution.VtB.cols()),
      cols_(solution.V.cols() + 1),
      panels_(solution.model && std::isfinite(solution.times.back())) {
  const MPI_Comm comm = solution.V.comm();
  on_root(comm, [&] { panels_ ? sample_flow(solution, segments) : sample_stored_times(solution); });
  broadcast(comm, times_);
  broadcast(comm, samples_);
  broadcast(comm, cost_factor_);
}

void LawTable::sample_stored_times(const SolutionData& solution) {
  times_ = solution.times;
  for (int i = 0; i < solution.Y.size(); ++i) {
    append(samples_, resized(stored_gain(solution, i), rows_, cols_));
  }
}

void LawTable::sample_flow(const SolutionData& solution, const std::vector<Segment>& segments) {
  cost_factor_ = Tabulator(solution, peak_reference(segments), times_, samples_).cover(segments);
}

Matrix LawTable::sample(int index) const {
  return copy(
      View(samples_.data() + static_cast<std::size_t>(index) * rows_ * cols_, rows_, cols_, rows_));
}

Matrix LawTable::at(double t) const {
  if (!panels_) {
    return interpolate(
        times_, [&](int i) { return sample(i); }, t);
  }
  const int panel = static_cast<int>(std::lower_bound(times_.begin() + 1, times_.end() - 1, t) -
                                     (times_.begin() + 1));
  const double width = times_[panel + 1] - times_[panel];
  const double x = width > 0 ? kDegree * std::clamp((t - times_[panel]) / width, 0.0, 1.0) : 0;
  Matrix value(rows_, cols_);
  for (int i = 0; i <= kDegree; ++i) {
    double lagrange = 1;
    for (int j = 0; j <= kDegree; ++j) lagrange *= j == i ? 1 : (x - j) / (i - j);
    add_scaled(value, lagrange, sample(panel * kDegree + i));
  }
  return value;
}

}  // namespace pdre
