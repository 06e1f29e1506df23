#include "estimation/observed_plant.hpp"

#include <cmath>

#include "core/mpi.hpp"
#include "core/require.hpp"
#include "core/text.hpp"
#include "dense/factor.hpp"
#include "driver/combinations.hpp"
#include "problem/evaluation.hpp"
#include "problem/option_table.hpp"
#include "problem/second_order.hpp"
#include "problem/terms.hpp"

namespace pdre::estimation {
namespace {

bool is_given(const StateWeight& w) {
  return w.matrix != nullptr || w.identity != 0 || w.mass != 0 || w.energy != 0;
}

void check_request(const Equation& plant, const Options& options) {
  require(plant.C != nullptr || plant.Ct != nullptr || plant.Cv != nullptr, "C is missing");
  require(plant.discrete || plant.sample_time != 0,
          "an estimate needs the sample time of a continuous model");
  require(
      !is_given(plant.state_weight) && !is_given(plant.terminal_weight) &&
          !is_given(plant.initial_covariance),
      "the standard deviation of an estimate needs noises of low rank: give Bw, and Z0 or X0, in "
      "place of state_weight, terminal_weight and initial_covariance");
  require(plant.N.empty() && plant.Cz == nullptr && plant.gamma == 0,
          "an estimate has no cost, and takes no N, Cz or gamma");
  require(!may_vary(plant),
          "an estimate needs a plant without varying terms: their coefficients must be constants");
  require(options.checkpoint.empty() && !options.resume && options.wall_time == 0,
          "an estimate has no checkpoints");
  check_options(options);
}

// With B for its noise, and without the weights.
ProblemData filter_of(Equation plant) {
  plant.form = Form::filter;
  plant.final_time = plant.discrete ? 1 : plant.sample_time;
  plant.Q = plant.R = {};
  const bool has_inputs = plant.B != nullptr;
  if (!has_inputs) plant.B = plant.Bw;
  plant.Bw = nullptr;
  ProblemData problem = Problem(plant).data();
  if (!has_inputs) problem.Ct = {problem.layout(), 0};
  return problem;
}

Weights agreed_weights(const ProblemData& problem, int noises, const Matrix& Q, const Matrix& R) {
  Weights weights;
  try {
    agree_on_errors(problem.comm(),
                    [&] { weights = make_weights(noises, problem.B.cols(), Q, R, {}, {}); });
  } catch (const InputError& error) {
    const std::string message = error.what();
    throw InputError(text(message.starts_with("Q") ? "the process" : "the measurement", " noise",
                          message.substr(1)));
  }
  for (Matrix* factor : {&weights.input_scaling, &weights.output_factor})
    broadcast(problem.comm(), *factor);
  return weights;
}

Block initial_mean(Vec x0, const Layout& layout) {
  Block mean = x0 != nullptr ? checked_column(x0, layout, "x0") : Block(layout, 1);
  require(!on_any_rank(layout.comm(), !all_finite(mean.local)), "x0 contains NaN or Inf");
  return mean;
}

void require_columns(const char* name, const Matrix& rows, int count, const char* of) {
  require(rows.cols() == count,
          text(name, " has ", rows.cols(), " values for each sample, but the model has ", count, of,
               rows.rows() == count && rows.cols() > 1 ? ". Its transpose would fit" : ""));
}

}  // namespace

ObservedPlant::ObservedPlant(const Equation& plant, Vec x0, const Matrix* known_inputs,
                             const Options& given)
    : options(given) {
  options.steps = 1;
  options.times.clear();
  options.all_times = true;
  check_request(plant, options);
  problem = filter_of(plant);
  check_combination(problem, options);
  const int inputs = problem.Ct.cols(), outputs = problem.B.cols();
  D = plant.D.empty() ? Matrix(outputs, inputs) : plant.D;
  require(D.rows() == outputs && D.cols() == inputs,
          text("D is ", D.rows(), " x ", D.cols(), " but must be ", outputs, " x ", inputs));
  require(all_finite(D), "D contains NaN or Inf");

  Block noise = plant.Bw != nullptr ? checked_inputs("Bw", plant.Bw, problem.source) : problem.Ct;
  const Weights weights = agreed_weights(problem, noise.cols(), plant.Q, plant.R);
  noise = noise * weights.output_factor;
  const int count = noise.cols();
  settings = {problem.axis, count, copy(tr(cholesky(weights.R).value())), options.rtol};
  if (known_inputs != nullptr) {
    check_inputs(*known_inputs, 0);
    std::vector<double> used(inputs);
    for (int j = 0; j < inputs && !known_inputs->empty(); ++j)
      used[j] = norm(columns(*known_inputs, j, 1)) > 0 ? 1 : 0;
    scale_columns(problem.Ct.local, used);
  }
  // Each input weighs as much as a column of the noise, whatever its unit.
  std::vector<double> roots = reciprocals(column_norms(problem.Ct));
  const double typical = norm(noise) / std::sqrt(std::max(count, 1));
  for (double& root : roots) root = typical > 0 ? root * typical : 1;
  problem.Ct = beside(noise, problem.Ct);
  problem.Z0 = beside(problem.Z0, initial_mean(x0, problem.layout()));

  workspace = std::make_unique<Workspace>(problem, options);
  workspace->remember_products(problem);
  direct_states = {problem.layout(), 0};
  const std::optional<Ports>& ports = workspace->ports;
  if (ports && ports->direct_states.cols() > 0) {
    const View feedthrough = rows(ports->feedthrough, count, inputs);
    D = D + tr(feedthrough);
    // As a noise, such an input could not be sampled. It is in the basis all the same.
    for (int j = 0; j < inputs; ++j) roots[j] *= norm(rows(feedthrough, j, 1)) > 0 ? 0 : 1;
    direct_states = columns(ports->direct_states, count, inputs);
    if (workspace->renumbering)
      direct_states = workspace->renumbering->states().back(direct_states);
    if (norm(direct_states) == 0) direct_states = {problem.layout(), 0};
  }
  roots.insert(roots.begin(), count, 1.0);
  problem.weights = agreed_weights(problem, count + inputs, outer(diagonal(roots)), weights.R);
  if (ports && !ports->feedthrough.empty()) require_no_direct_noise(problem, ports->feedthrough);
  if (!problem.axis.discrete && norm(columns(problem.Ct, count, inputs)) > 0) {
    const Rates rates = workspace->pencil->rates();
    if (rates.fastest > rates.bulk) lift_inputs();
  }
}

// An input that sets a boundary value through a penalty lies in the penalty's own mode, but for
// rounding errors. One solve gives the slow modes their share.
void ObservedPlant::lift_inputs() {
  const int count = settings.process_columns, inputs = D.cols();
  const std::optional<Renumbering>& order = workspace->renumbering;
  std::optional<Ports>& ports = workspace->ports;
  const Block all = ports ? ports->Ct : order ? order->states()(problem.Ct) : problem.Ct;
  const double pole = 1 / problem.axis.period;
  Block lifted = workspace->pencil->solve_shifted(pole, columns(all, count, inputs));
  workspace->pencil->retire(pole);
  scale(lifted.local, -1);
  const auto move_inputs = [&](Block& ct, Block& z0, const Block& f) {
    assign(ct.local, 0, count, Matrix(ct.local.rows(), inputs));
    z0 = beside(beside(columns(z0, 0, z0.cols() - 1), f), columns(z0, z0.cols() - 1, 1));
  };
  if (ports) move_inputs(ports->Ct, ports->Z0, lifted);
  move_inputs(problem.Ct, problem.Z0, order ? order->states().back(lifted) : lifted);
  settings.lifts_inputs = true;
}

void ObservedPlant::check_inputs(const Matrix& inputs, int first_row) const {
  agree_on_errors(problem.comm(), [&] {
    if (inputs.empty()) return;
    require_columns("u", inputs, D.cols(), " inputs");
    for (int i = 0; i < inputs.rows(); ++i) {
      if (all_finite(rows(inputs, i, 1))) continue;
      throw InputError(text("u has NaN or Inf at sample ", first_row + i,
                            ", counted from 0. Only outputs may be missing"));
    }
  });
}

void ObservedPlant::append(Log& log, const Matrix& outputs, const Matrix& inputs) const {
  check_inputs(inputs, log.samples);
  agree_on_errors(problem.comm(), [&] {
    require(outputs.rows() > 0, "y has no samples");
    require_columns("y", outputs, D.rows(), " outputs");
    require(inputs.empty() || inputs.rows() == outputs.rows(),
            text("u has ", inputs.rows(), " samples, but y has ", outputs.rows()));
    for (std::size_t i = 0; i < outputs.size(); ++i) {
      if (!std::isinf(outputs.data()[i])) continue;
      throw InputError(text("y has Inf at sample ", log.samples + i % outputs.rows(),
                            ", counted from 0. A missing value is NaN"));
    }
  });
  const Matrix u = inputs.empty() ? Matrix(D.cols(), outputs.rows()) : copy(tr(inputs));
  const Matrix y = tr(outputs) - D * u;
  log.outputs.insert(log.outputs.end(), y.data(), y.data() + y.size());
  log.inputs.insert(log.inputs.end(), u.data(), u.data() + u.size());
  log.samples += outputs.rows();
}

}  // namespace pdre::estimation
