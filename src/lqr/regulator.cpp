#include "lqr/regulator.hpp"

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "lqr/step_gains.hpp"
#include "problem/evaluation.hpp"

namespace pdre {
namespace {

// Time is reversed here.
double riccati_time(const SolutionData& solution, double tau) {
  const double checked = checked_time(solution, tau), horizon = solution.times.back();
  if (std::isinf(horizon)) return horizon;
  // T − τ has lost the digits that would tell it from a stored time near 0.
  const double t = horizon - checked, slack = 4 * kEpsilon * horizon;
  const double stored = *std::lower_bound(solution.times.begin(), solution.times.end(), t - slack);
  return t > 0 && stored - t <= slack ? stored : t;
}

Handle<Mat> tall_gain(const Solution& solution, double t) {
  const SolutionData& data = solution.data();
  return to_mat(LawCoordinates::of(data).gain(gain_at(data, t)));
}

}  // namespace

void require_form(Form form, Form wanted, const char* purpose) {
  if (form == wanted) return;
  throw InputError(text(purpose, " needs the equation in ",
                        wanted == Form::control ? "control" : "filter", " form"));
}

void require_trackable(bool plain) {
  if (!plain)
    throw InputError(
        "tracking a reference needs a continuous model with constant coefficients, and no sample "
        "time");
}

Block checked_state(Vec x0, const Layout& layout) {
  Block x = checked_column(x0, layout, "x0");
  if (on_any_rank(layout.comm(), !all_finite(x.local))) throw InputError("x0 holds NaN or Inf");
  return x;
}

Handle<Mat> gain_transposed(const Solution& solution, double tau) {
  require_form(solution.data().form, Form::control, "the gain of a regulator");
  return tall_gain(solution, riccati_time(solution.data(), tau));
}

Handle<Mat> kalman_gain(const Solution& solution, double t) {
  require_form(solution.data().form, Form::filter, "the Kalman gain");
  return tall_gain(solution, t);
}

const LawTable& RegulatorData::table() const {
  if (!table_once_made) table_once_made.emplace(solution.data(), segments);
  return *table_once_made;
}

std::function<Matrix(double)> RegulatorData::factors(MPI_Comm comm) const {
  const SolutionData& data = solution.data();
  if (data.plain() || std::isinf(data.times.back()))
    return [&table = table()](double t) { return table.at(t); };
  return [step_gains = StepGains(data, comm), &data](double t) mutable {
    const Matrix gain = data.axis.period > 0 ? step_gains.at(t) : tabulated_gain(data, t);
    return resized(gain, gain.rows(), gain.cols() + 1);
  };
}

decltype(ControlledPlant::law) RegulatorData::law(const LawCoordinates& coordinates) const {
  return [factors = factors(coordinates.basis.comm()), coordinates, horizon = segments.back().end](
             double tau, const Matrix& reference) {
    return coordinates.feedback(factors(std::max(horizon - tau, 0.0)), reference);
  };
}

Regulator::Regulator(Solution solution, const Reference& reference) {
  const SolutionData& data = solution.data();
  checked_time(data, 0);
  require_form(data.form, Form::control, "a regulator");
  std::vector<Segment> segments =
      make_segments(reference, data.weights.D.rows(), data.times.back());
  const bool tracking = !reference.values.empty();
  if (tracking && !data.model) throw InputError("tracking a reference needs the projection solver");
  if (tracking) require_trackable(data.plain());
  data_ = std::make_shared<RegulatorData>(
      RegulatorData{std::move(solution), std::move(segments), tracking});
}

std::vector<double> Regulator::input(double tau, Vec x) const {
  const SolutionData& solution = data_->solution.data();
  const double t = riccati_time(solution, tau);
  const Block state = checked_column(x, solution.V.layout, "x");
  const Segment& segment = segment_at(data_->segments, tau);
  const Matrix reference = data_->tracking ? segment.reference(tau) : segment.value;
  auto& factors = data_->factors_of_input;
  if (!factors) factors = data_->factors(solution.V.comm());
  const Matrix u = LawCoordinates::of(solution).feedback(factors(t), reference).input(state);
  return {u.data(), u.data() + u.size()};
}

double Regulator::cost(Vec x0) const {
  const SolutionData& solution = data_->solution.data();
  require_x(solution, "a predicted cost");
  const Matrix x = dot(LawCoordinates::of(solution).basis, checked_state(x0, solution.V.layout));
  if (data_->tracking) {
    return std::pow(norm(tr(data_->table().cost_factor()) * above(x, Matrix{{1}})), 2);
  }
  return (tr(x) * (data_->solution.Y(solution.times.back()) * x))(0, 0);
}

}  // namespace pdre
