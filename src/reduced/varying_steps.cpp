// A discrete model, or one whose input is held, with coefficients that change in time. No two steps
// are alike, so they are taken one after the other.

#include <algorithm>
#include <cmath>

#include "dense/factor.hpp"
#include "dense/random.hpp"
#include "reduced/dynamics.hpp"
#include "reduced/step_map.hpp"

namespace pdre {
namespace {

// From a factor of the cost after a period to one of the cost before it.
class Period {
 public:
  virtual ~Period() = default;

  struct Outcome {
    Matrix z;
    Gain gain;
    double growth = 1;  ///< Of an error of Y.
  };
  /// The period that begins at this count.
  virtual Outcome cross(const Matrix& z, long count) = 0;
};

class DiscretePeriod : public Period {
 public:
  explicit DiscretePeriod(const ReducedEquation& equation) : equation_(equation) {}

  Outcome cross(const Matrix& z, long count) override {
    const auto t = static_cast<double>(count);
    const ReducedEquation frozen = equation_.at(t, t);
    const StepMap step(frozen, {true, 1}, 0, false);
    Gain gain = step.gain(z);
    // A mode may have died in the probe before it begins to grow.
    constexpr double kRenewal = 1e-3;
    add_scaled(probe_, kRenewal / std::sqrt(z.rows()), pseudo_random(z.rows(), 1, count));
    const double before = norm(probe_);
    probe_ = tr(frozen.A) * probe_ - (gain.value - tr(step.direct())) * (tr(frozen.B) * probe_);
    const double after = norm(probe_);
    if (after > 0) scale(probe_, 1 / after);
    return {image_of(step.map(), z, Truncation::careful), std::move(gain),
            std::pow(after / before, 2)};
  }

 private:
  const ReducedEquation& equation_;
  Matrix probe_{equation_.size(), 1};
};

// A held input is a state that does not move, so the cost over a period solves a Lyapunov equation.
// The inputs come first among its states, so that a QR decomposition completes their square.
class HeldPeriod : public Period {
 public:
  HeldPeriod(const ReducedEquation& equation, double period, double step_rtol)
      : equation_(equation),
        period_(period),
        step_rtol_(step_rtol),
        inputs_(equation.B.cols()),
        size_(inputs_ + equation.size()),
        coupled_(equation.direct.rows() > 0),
        units_(input_units()) {
    const auto of_states = [&](View a) {
      Matrix result(size_, size_);
      assign(result, inputs_, inputs_, a);
      return result;
    };
    const auto of_inputs = [&](View b) {
      Matrix result(size_, size_);
      assign(result, inputs_, 0, b * diagonal(units_));
      return result;
    };
    const auto seen = [&](View c, View direct) {
      return beside(Matrix(c.rows + direct.rows, inputs_), above(direct, c));
    };
    held_.A = of_states(coupled_ ? equation.A + equation.B * equation.direct : equation.A) +
              of_inputs(equation.B);
    held_.B = Matrix(size_, 0);
    held_.C = resized(seen(equation.C, equation.direct), equation.C.rows() + equation.direct.rows(),
                      size_);
    if (coupled_) assign(held_.C, 0, 0, diagonal(units_));
    held_.graded_about = equation.graded_about;
    held_.A_terms.terms =
        beside(equation.A_terms.mapped(of_states).terms, equation.B_terms.mapped(of_inputs).terms);
    for (int i = 0; i < equation.C_terms.count() && held_.C.rows() > 0; ++i) {
      held_.C_terms.terms =
          beside(held_.C_terms.terms,
                 seen(equation.C_terms.term(i), coupled_ ? equation.direct_terms.term(i) : View()));
    }
  }

  Outcome cross(const Matrix& z, long count) override {
    const double start = static_cast<double>(count) * period_;
    held_.A_terms.coefficients = stacked(equation_.A_terms.coefficients.part(start, period_),
                                         equation_.B_terms.coefficients.part(start, period_));
    held_.C_terms.coefficients = equation_.C_terms.coefficients.part(start, period_);
    held_.Z0 = Matrix(size_, z.cols());
    assign(held_.Z0, inputs_, 0, z);
    const auto integration = varying_dynamics({})->integrate(
        held_, {period_}, {.step_rtol = step_rtol_, .tabulates = false});
    const Matrix cost = integration->next().whole();

    // Without a cross weight the cost of the input is added here, so that it does not count among
    // the sizes that the steps are held to.
    Matrix effort(size_, coupled_ ? 0 : inputs_);
    if (!coupled_) assign(effort, 0, 0, std::sqrt(period_) * View(diagonal(units_)));
    const Matrix factor = beside(effort, graded_factor(cost, size_ * kEpsilon));
    const int k = equation_.size(), rank = std::clamp(factor.cols(), inputs_, size_);
    const Matrix root =
        triangular_factor(resized(tr(factor), std::max(factor.cols(), inputs_), size_));
    const View of_inputs = part(root, 0, 0, inputs_, inputs_);
    const Matrix inverse = diagonal(units_) * divide_triangular(identity(inputs_), of_inputs);
    Outcome outcome{copy(tr(part(root, inputs_, inputs_, rank - inputs_, k))),
                    {tr(part(root, 0, inputs_, inputs_, k)) * tr(inverse)}};
    outcome.gain.scale =
        norm(outcome.gain.value) + norm(cost) * norm(divide_triangular(inverse, tr(of_inputs)));
    const double before = norm(z), after = norm(outcome.z);
    outcome.growth = integration->amplification() * (before > 0 ? std::pow(after / before, 2) : 1);
    return outcome;
  }

 private:
  // Each moves the state by about 1 within a period, so that the steps hold the gain as they do Y.
  std::vector<double> input_units() const {
    const ReducedEquation& e = equation_;
    Matrix shifted = coupled_ ? e.A + e.B * e.direct : e.A;
    add_to_diagonal(shifted, -1 / period_);
    const Matrix inputs = beside(e.B, e.B_terms.terms);
    const std::vector<double> moves = column_norms(unless_it_breaks_down([&] {
                                                     return solve_linear(shifted, inputs);
                                                   }).value_or(period_ * View(inputs)));
    std::vector<double> units(inputs_);
    for (int j = 0; j < inputs_; ++j) {
      double move = 0;
      for (std::size_t i = j; i < moves.size(); i += inputs_) move += moves[i];
      units[j] = move > 0 ? 1 / move : 1;
      if (!coupled_) continue;
      const double weight =
          norm(e.C) + norm(e.C_terms.terms) + norm(e.direct) + norm(e.direct_terms.terms);
      if (weight > 0) units[j] = std::min(units[j], weight);
    }
    return units;
  }

  const ReducedEquation& equation_;
  double period_, step_rtol_;
  int inputs_, size_;
  bool coupled_;
  std::vector<double> units_;
  ReducedEquation held_;
};

class StepsIntegration : public Integration {
 public:
  StepsIntegration(const ReducedEquation& equation, const TimeAxis& axis, bool filter,
                   const std::vector<double>& times, const IntegrationHints& hints)
      : period_(axis.period),
        filter_(filter),
        tabulates_(hints.tabulates),
        index_(hints.done),
        z_(equation.Z0),
        gain_{Matrix(equation.size(), equation.B.cols())},
        table_{static_cast<int>(equation.B.size()), 1} {
    for (const double time : times) counts_.push_back(std::lround(time / period_));
    if (equation.size() == 0) return;
    if (axis.discrete) {
      steps_ = std::make_unique<DiscretePeriod>(equation);
    } else {
      steps_ = std::make_unique<HeldPeriod>(equation, period_, hints.step_rtol);
    }
    if (index_ > 0) restore(hints.saved);
    if (filter_) look_ahead();
  }

  std::optional<Value> advance() override {
    stepped_ = steps_ && count_ < counts_.at(index_);
    if (stepped_) {
      step();
      return std::nullopt;
    }
    ++index_;
    return Value(Symmetric::of_factor(z_), gain_);
  }

  NamedMatrices state() const override {
    return {{"factor", z_},
            {"gain", gain_.value},
            {"numbers", {{static_cast<double>(count_), gain_.scale, gain_.sensitivity}}},
            {"ends", as_row(table_.ends)},
            {"gains", as_row(table_.values)}};
  }

  double amplification() const override { return amplification_; }

  std::optional<std::pair<double, Symmetric>> last_step() const override {
    if (!stepped_) return std::nullopt;
    return std::pair{static_cast<double>(count_) * period_, Symmetric::of_factor(z_)};
  }

  Piecewise gain_table() const override { return table_; }

 private:
  void restore(const NamedMatrices& saved) {
    const Matrix& numbers = saved.at("numbers");
    z_ = saved.at("factor");
    count_ = std::lround(numbers(0, 0));
    gain_ = {saved.at("gain"), numbers(0, 1), numbers(0, 2)};
    table_.ends = entries_of(saved.at("ends"));
    table_.values = entries_of(saved.at("gains"));
  }

  // A filter's gain is that of the step from Y on.
  void look_ahead() {
    next_ = steps_->cross(z_, count_);
    gain_ = next_.gain;
  }

  void step() {
    const Matrix gain_before = gain_.value;
    if (!filter_) look_ahead();
    z_ = std::move(next_.z);
    const double size = std::pow(norm(z_), 2), start = static_cast<double>(count_++) * period_;
    if (!(size < 1e150)) throw Breakdown("the solution overflows");
    carried_ = std::max(carried_ * next_.growth, size);
    if (size > 0) amplification_ = std::max(amplification_, carried_ / size);
    if (filter_) look_ahead();
    if (!tabulates_) return;
    table_.append(start, static_cast<double>(count_) * period_,
                  [&](double t) { return t == start ? gain_before : gain_.value; });
  }

  double period_;
  bool filter_, tabulates_, stepped_ = false;
  std::vector<long> counts_;
  int index_;
  long count_ = 0;
  std::unique_ptr<Period> steps_;
  Matrix z_;
  Gain gain_;
  Period::Outcome next_;
  Piecewise table_;
  double carried_ = std::pow(norm(z_), 2), amplification_ = 1;
};

class VaryingSteps : public Dynamics {
 public:
  VaryingSteps(const TimeAxis& axis, bool filter, std::vector<Piecewise> coefficients)
      : axis_(axis), filter_(filter), continuous_(varying_dynamics(std::move(coefficients))) {}

  std::unique_ptr<Integration> integrate(const ReducedEquation& equation, std::vector<double> times,
                                         const IntegrationHints& hints) const override {
    return std::make_unique<StepsIntegration>(equation, axis_, filter_, times, hints);
  }

  // Every step is taken anyway, and may have coefficients of its own. The first one of a discrete
  // model acts on X0 itself.
  std::vector<double> sample_times(const std::vector<double>& stored_times, double /*fastest_rate*/,
                                   bool starts_at_zero) const override {
    constexpr int kFirstSteps = 128;
    const double period = axis_.period;
    std::vector<double> times = continuous_->sample_times(stored_times, 1 / period, false);
    for (int i = axis_.discrete && !starts_at_zero ? 0 : 1; i <= kFirstSteps; ++i)
      times.push_back(std::min(i * period, stored_times.back()));
    for (double& time : times) {
      if (time == 0) continue;
      const double step = std::max(axis_.nearest(time), period);
      // The stored times may differ from the multiples by rounding.
      const double stored = *std::ranges::lower_bound(stored_times, step - period / 2);
      time = stored < step + period / 2 ? stored : step;
    }
    std::ranges::sort(times);
    times.erase(std::unique(times.begin(), times.end()), times.end());
    return times;
  }

  std::optional<double> finer_steps(double step_rtol) const override {
    return axis_.discrete ? std::nullopt : continuous_->finer_steps(step_rtol);
  }

  double widest_range() const override { return continuous_->widest_range(); }

  std::string description() const override {
    return axis_.discrete ? "" : continuous_->description();
  }

  std::string failure(const Obstacle& obstacle, bool basis_may_grow) const override {
    return continuous_->failure(obstacle, basis_may_grow);
  }

 private:
  TimeAxis axis_;
  bool filter_;
  std::unique_ptr<Dynamics> continuous_;
};

}  // namespace

std::unique_ptr<Dynamics> varying_steps(const TimeAxis& axis, bool filter,
                                        std::vector<Piecewise> coefficients) {
  return std::make_unique<VaryingSteps>(axis, filter, std::move(coefficients));
}

}  // namespace pdre
