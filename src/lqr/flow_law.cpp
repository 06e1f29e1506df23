// The law as polynomials of time, on panels that are bisected until they fit the exact flow.

#include <algorithm>
#include <array>
#include <cmath>
#include <map>
#include <optional>

#include "dense/factor.hpp"
#include "lqr/cost_to_go.hpp"
#include "lqr/gain_law.hpp"
#include "problem/evaluation.hpp"
#include "reduced/flow.hpp"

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

struct Table {
  Piecewise law;       // B̂ᵀ[Y g]
  Matrix cost_factor;  // At τ = 0.
};

// Covers the horizon from t = 0 on. Bisection reuses all nodes, so each costs one step of the flow.
class Tabulator {
 public:
  Tabulator(const SolutionData& solution, double peak_reference)
      : cost_(solution, peak_reference),
        horizon_(solution.times.back()),
        tolerance_(std::clamp(solution.options.rtol, 1e-8, 1e-6)),
        law_{equation_.B.cols() * (solution.V.cols() + 1), kDegree, {0}} {}

  Table cover(const std::vector<Segment>& segments) {
    Matrix z = equation_.Z0;
    for (auto segment = segments.rbegin(); segment != segments.rend(); ++segment) {
      segment_ = &*segment;
      Panel panel;
      panel[0] = node(std::move(z), 0);
      for (int i = 1; i <= kDegree; ++i) panel[i] = next_node(panel[i - 1], 0, 0, i);
      typical_ = part_norms(panel[1].law);
      refine(panel, 0, 0);
      z = cost_.leave(panel[kDegree].factor, *segment);
    }
    return {std::move(law_), cost_.cost_factor(z, segments.front(), 0)};
  }

 private:
  // A position is the fraction of the segment that has been covered.
  double tau(double position) const { return segment_->end - position * segment_->length(); }

  Node node(Matrix z, double position) const {
    Matrix law = cost_.law(z, *segment_, tau(position));
    return {std::move(z), std::move(law)};
  }

  // Z at a time earlier by length/2^halvings.
  Matrix step_back(const Matrix& z, double length, int halvings) {
    // Evenly spaced samples of a reference differ in their distances by rounding only.
    if (std::abs(length - flow_length_) > 1e-10 * length) {
      flows_.clear();
      flow_length_ = length;
    }
    // Longer steps share the doublings of one flow. Doubling a still shorter one would lose digits.
    const int shared = std::min(halvings + 60.0, std::ceil(std::log2(1 + length * rate_)));
    const int base = std::max(halvings, shared);
    Flow& flow = flows_.try_emplace(base, equation_, std::ldexp(flow_length_, -base)).first->second;
    return flow.advance(z, 1L << (base - halvings));
  }

  Node next_node(const Node& previous, double start, int depth, int index) {
    const int halvings = depth + kDegreeLog2;
    return node(step_back(previous.factor, segment_->length(), halvings),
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
    const bool finest = width <= 1024 * kEpsilon * law_.ends.back() || depth == 100;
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
    if (law_.values.size() > kMostValues) {
      throw Breakdown("the gain changes too fast to be tabulated over this horizon");
    }
    const double fraction = std::ldexp(1.0, -depth);
    law_.ends.push_back(horizon_ - segment_->end + (start + fraction) * segment_->length());
    for (const Node& node : panel)
      law_.values.insert(law_.values.end(), node.law.data(), node.law.data() + law_.width);
    // Panels begin finer than any oscillation and widen gradually, so none can alias one.
    widest_ = std::max(2.01 * fraction * segment_->length(), 2 * kDegree / rate_);
  }

  CostToGo cost_;
  const ReducedEquation& equation_ = cost_.equation();
  // A bound on the rates of the model, the transient after Z0 apart.
  double rate_ = norm1(equation_.A) + norm(equation_.B) * norm(equation_.C);
  double widest_ = 2 * kDegree / rate_;
  double horizon_, tolerance_;
  Piecewise law_;
  const Segment* segment_ = nullptr;
  std::pair<double, double> typical_;
  double flow_length_ = 0;
  std::map<int, Flow> flows_;  // By the halvings of `flow_length_`.
};

class FlowLaw : public GainLaw {
 public:
  FlowLaw(const SolutionData& solution, std::vector<Segment> segments)
      : GainLaw(solution), segments_(std::move(segments)) {}

  Matrix at(double t) override { return tabulated_gain(solution_, table().law, t); }

  double cost(const Matrix& coordinates) override {
    if (peak_reference(segments_) == 0) return GainLaw::cost(coordinates);
    return std::pow(norm(tr(table().cost_factor) * above(coordinates, Matrix{{1}})), 2);
  }

  Piecewise feedforward() override {
    const Matrix& scaling = solution_.weights.input_scaling;
    return table().law.mapped([&](const Matrix& law) {
      return scaling * rows(law, law.rows() - scaling.rows(), scaling.rows());
    });
  }

 private:
  const Table& table() {
    if (!table_) table_ = Tabulator(solution_, peak_reference(segments_)).cover(segments_);
    return *table_;
  }

  std::vector<Segment> segments_;
  std::optional<Table> table_;
};

}  // namespace

std::unique_ptr<GainLaw> flow_law(const SolutionData& solution, std::vector<Segment> segments) {
  return std::make_unique<FlowLaw>(solution, std::move(segments));
}

}  // namespace pdre
