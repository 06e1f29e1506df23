#include "problem/evaluation.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>

#include "core/check.hpp"
#include "core/mpi.hpp"
#include "core/text.hpp"
#include "problem/capacity.hpp"
#include "problem/problem_data.hpp"

namespace pdre {
namespace {

// Divided differences of a sampled function, each computed once.
class DividedDifferences {
 public:
  DividedDifferences(const std::vector<double>& times, const std::function<Matrix(int)>& sample,
                     double unit)
      : times_(times), sample_(sample), unit_(unit) {}

  const Matrix& operator()(int first, int last) {
    const auto known = known_.find({first, last});
    if (known != known_.end()) return known->second;
    if (first == last) return known_[{first, last}] = sample_(first);
    const Matrix difference = (*this)(first + 1, last) - (*this)(first, last - 1);
    return known_[{first, last}] = unit_ / (times_[last] - times_[first]) * difference;
  }

 private:
  const std::vector<double>& times_;
  const std::function<Matrix(int)>& sample_;
  double unit_;
  std::map<std::pair<int, int>, Matrix> known_;
};

int index_from(const std::vector<double>& times, double t) {
  return static_cast<int>(std::lower_bound(times.begin(), times.end(), t) - times.begin());
}

void require_size(Vec x, const Layout& layout, const char* name) {
  if (x == nullptr) throw InputError(text(name, " is missing"));
  PetscInt size = 0;
  check(VecGetSize(x, &size));
  if (size != layout.size()) {
    throw InputError(
        text(name, " has ", size, " entries, but the model has ", layout.size(), " states"));
  }
}

// R⁻¹BᵀV Y.
Matrix gain_of(const SolutionData& solution, const Symmetric& y) {
  const Matrix& scaling = solution.weights.input_scaling;
  return scaling * tr(y * (solution.VtB * scaling));
}

}  // namespace

Matrix interpolate(const std::vector<double>& times, const std::function<Matrix(int)>& sample,
                   double t) {
  constexpr int kDegree = 3;
  const int end = static_cast<int>(times.size()) - 1;
  int last = std::min(index_from(times, t), end);
  if (last == 0 || times[last] <= t) return sample(last);
  int first = last - 1;
  const double unit = times[last] - times[first];
  DividedDifferences difference(times, sample, unit);

  Matrix value = difference(first, first);
  double newton_basis = (t - times[first]) / unit;
  add_scaled(value, newton_basis, difference(first, last));
  newton_basis *= (t - times[last]) / unit;
  while (last - first < std::min(kDegree, end)) {
    const bool to_the_left = last == end || (first > 0 && norm(difference(first - 1, last)) <
                                                              norm(difference(first, last + 1)));
    const int added = to_the_left ? --first : ++last;
    add_scaled(value, newton_basis, difference(first, last));
    newton_basis *= (t - times[added]) / unit;
  }
  return value;
}

double checked_time(const SolutionData& solution, double t) {
  const std::vector<double>& times = solution.times;
  if (times.empty()) throw InputError("the solve was stopped, so the solution holds no times");
  const double final_time = times.back();
  if (std::isinf(final_time) && t >= 0) return final_time;
  if (const TimeAxis& axis = solution.axis; axis.period > 0 && std::isfinite(t)) {
    const double count = checked_periods(axis, t, "the time");
    t = count == axis.periods(final_time) ? final_time : count * axis.period;
  }
  const int next = index_from(times, t * (1 - 4 * kEpsilon));
  if (next < static_cast<int>(times.size()) && std::abs(times[next] - t) <= 4 * kEpsilon * t) {
    return times[next];
  }
  if (!(t >= 0 && t <= final_time)) {
    throw InputError(text("the time ", t, " is outside the horizon [0, ", final_time, "]"));
  }
  return t;
}

Matrix tabulated_gain(const SolutionData& solution, const Piecewise& table, double t) {
  const Matrix& scaling = solution.weights.input_scaling;
  const int inputs = scaling.rows();
  return scaling * Matrix(inputs, table.width / std::max(inputs, 1), entries_of(table.at(t)));
}

void evaluate(const SolutionData& solution, const std::vector<double>& times,
              const std::function<void(const Symmetric&, const Matrix&)>& visit) {
  const auto is_stored = [&](double t) { return std::ranges::binary_search(solution.times, t); };
  const Piecewise& table = solution.gain_table;
  // From t = 0 and not from the last stored Y, which has lost what the compression dropped.
  std::unique_ptr<Integration> integration;
  if (solution.model && !std::ranges::all_of(times, is_stored)) {
    const ReducedEquation& equation = solution.model->equation;
    // The errors of steps that adapt may add up, and the solve has shown how many it takes.
    const double step_rtol = solution.options.rtol / std::max(table.pieces(), 10);
    integration = exact_dynamics(solution.times.back(), solution.form, solution.axis, equation)
                      ->integrate(equation, times,
                                  {.step_rtol = step_rtol,
                                   .tabulates = false,
                                   .known = {{"ends", as_row(table.ends)}}});
  }
  const auto stored_y = [&](int i) { return solution.Y[i]; };
  for (const double t : times) {
    Value y = integration ? integration->next().in_basis(solution.model->compression) : Value();
    if (const int index = index_from(solution.times, t); is_stored(t)) {
      visit(solution.Y.symmetric(index), solution.gains[index]);
      continue;
    }
    if (!integration) y = Symmetric::of_matrix(interpolate(solution.times, stored_y, t));
    // Only the solver's own steps have held the gain to the tolerance.
    visit(y, table.width > 0 && solution.axis.period == 0 ? tabulated_gain(solution, table, t)
             : y.gain ? solution.weights.input_scaling * tr(y.gain->value)
                      : gain_of(solution, y));
  }
}

bool complete_gain(SolutionData& solution) {
  return from_root(solution.V.comm(), [&] {
    if (solution.gains.size() > 0) return false;
    for (int i = 0; i < solution.Y.size(); ++i)
      solution.gains.push_back(gain_of(solution, solution.Y.symmetric(i)));
    return true;
  });
}

void require_x(const SolutionData& solution, const char* purpose) {
  if (solution.holds_x) return;
  throw InputError(text(purpose,
                        " needs X, but with a weight on the whole state a solution holds "
                        "only the gain. The simulation gives the cost of one x0"));
}

void resample(SolutionData& solution, const Options& options) {
  ProblemData horizon;
  horizon.final_time = solution.times.back();
  horizon.axis = solution.axis;
  if (std::isinf(horizon.final_time)) {
    throw InputError("the solution of an infinite horizon is the same at all times");
  }
  const MPI_Comm comm = solution.V.comm();
  const double count = options.times.empty() ? options.steps + 1.0 : options.times.size();
  require_room_for_series(comm, count, solution.V.cols());
  std::vector<double> times = stored_times(horizon, options);
  for (double& t : times) t = checked_time(solution, t);
  Series series, gains;
  on_root(comm, [&] {
    evaluate(solution, times, [&](const Symmetric& y, const Matrix& gain) {
      series.push_back(y);
      gains.push_back(gain);
    });
  });
  solution.gains = std::move(gains);
  solution.times = std::move(times);
  solution.Y = std::move(series);
}

Block checked_column(Vec x, const Layout& layout, const char* name) {
  require_size(x, layout, name);
  return to_block(x, layout);
}

void copy_column(const Block& x, Vec y) {
  require_size(y, x.layout, "the vector for the result");
  std::vector<PetscInt> indices(x.layout.local_rows());
  std::iota(indices.begin(), indices.end(), x.layout.first_row());
  check(VecSetValues(y, x.layout.local_rows(), indices.data(), x.local.data(), INSERT_VALUES));
  check(VecAssemblyBegin(y));
  check(VecAssemblyEnd(y));
}

}  // namespace pdre
