// An A that varies has no one Krylov space, and a weight of full rank no start block. So V grows by
// an estimate of its own error over the whole horizon: the leading directions of the residual,
// divided by the mean of A at each pole. See docs/time.md.

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "dense/factor.hpp"
#include "dense/random.hpp"
#include "reduced/reached_states.hpp"
#include "reduced/varying_reach.hpp"
#include "solvers/projection/basis_error.hpp"
#include "solvers/projection/frozen_modes.hpp"
#include "solvers/projection/kept_basis.hpp"
#include "solvers/projection/projected_terms.hpp"
#include "solvers/projection/reachable_space.hpp"

namespace pdre {
namespace {

using Combination = ProjectedTerms::Combination;

// At most `wanted` eigenvectors of a Gram matrix, over the roots of their eigenvalues. It resolves
// singular values down to about 1e-6 of the largest.
Matrix leading_directions(Matrix gram, int wanted) {
  symmetrize(gram);
  SymmetricEigen eigen = symmetric_eigen(std::move(gram));
  const auto notable = std::ranges::count_if(
      eigen.values, [&](double square) { return square > std::max(1e-12 * eigen.values[0], 0.0); });
  eigen.values.resize(std::min(static_cast<int>(notable), wanted));
  for (double& value : eigen.values) value = 1 / std::sqrt(value);
  return columns(eigen.vectors, 0, static_cast<int>(eigen.values.size())) * diagonal(eigen.values);
}

// The share of new columns after which a test can tell two bases apart.
constexpr double kLeastGrowth = 0.12;

// Tests with time steps cost far more than columns, so they are few: equal steps to where the error
// is half the tolerance. It falls like 50·exp(−c√k) on wind, varying_wind and reaction_terms.
double growth_between_tests(double error, double rtol) {
  constexpr double kStart = 50, kMost = 0.45;
  const double way =
      std::pow(std::log(2 * kStart / rtol) / std::log(kStart / std::min(error, 1.0)), 2);
  if (!(way > 1 + kLeastGrowth)) return kLeastGrowth;
  return std::pow(way, 1 / std::ceil(std::log(way) / std::log(1 + kMost))) - 1;
}

OrthonormalBasis begun(Origin& origin) {
  const InnerProduct& product = origin.task.pencil.inner_product();
  OrthonormalBasis basis(std::move(origin.columns), product.metric, product.restriction);
  basis.extend(with_unit_columns(std::move(origin.start)));
  return basis;
}

class ResidualSpace : public Subspace {
 public:
  explicit ResidualSpace(Origin origin)
      : task_(origin.task),
        spectrum_(origin.spectrum),
        dynamics_(*origin.dynamics),
        resolution_(std::move(origin.resolution)),
        basis_(begun(origin)),
        width_(std::min(origin.start_width, basis_.size())),
        ports_(task_, basis_, task_.pencil.inner_product(), width_),
        terms_(task_, spectrum_.rates, basis_, ports_.sketch()),
        coefficients_(coefficients_of(task_.problem).A_terms.coefficients),
        times_(stored_times(task_.problem, task_.options)) {
    // Such a weight leaves only the gain to be found, which needs X only on these states.
    if (task_.problem.whole_state.any()) reachable_.emplace(task_, spectrum_, *this);
    terms_.update();
    if (task_.kept != nullptr && !task_.saved) inherit(task_.kept->inherited);
    if (task_.saved && task_.saved->values.contains("tested_columns"))
      tested_ = static_cast<int>(task_.saved->values.at("tested_columns")(0, 0));
  }

  std::vector<int> expand(const Round& round) override {
    const int before = size();
    if (ends_as_whole_space(round)) {
      const Layout& layout = task_.problem.layout();
      add(signed_random_block(layout, static_cast<int>(layout.size()) - before, before));
    }
    if (size() == before && (!reachable_ || reachable_->grow(round, residual_is_noise_)))
      add_corrections(with_fast_pole(round), before);
    return std::vector(round.poles.size(), size());
  }

  int add(Block x) override {
    const int added = basis_.extend(with_unit_columns(std::move(x))).cols();
    terms_.update();
    if (added > 0) exhausted_ = false;
    return added;
  }

  const OrthonormalBasis& basis() const override { return basis_; }
  int size() const override { return terms_.size(); }
  int width() const override { return width_; }
  bool invariant() const override {
    return exhausted_ || size() == 0 || size() == task_.problem.layout().size();
  }
  int own_shifts() const override { return terms_.pole() < kInfinity ? 1 : 0; }

  std::vector<std::complex<double>> ritz_values() const override {
    return eigenvalues(terms_.small(size(), {}).a.h);
  }

  Projector projector(int columns) override {
    terms_.measure_rounding();
    return [this, columns, complete = ports_.on(columns),
            last = std::optional<Projection>()](const Resolution& resolution) mutable {
      if (!last || terms_.depends_on_resolution())
        last = with_terms(complete, terms_.small(columns, resolution), false);
      return *last;
    };
  }

  // Without time steps a few samples cost far less than a test.
  bool follows_tests() const override { return coefficients_.width > 0; }
  bool uses_samples() const override { return true; }
  int inherited_columns() const override { return inherited_; }
  bool residual_is_partial() const override { return reachable_ && !reachable_->complete(); }
  void observe(int columns, const Samples& samples) override {
    observed_ = {tested_ = columns, &samples};
    residual_is_noise_ = agreed(task_.problem.comm(), residual_at_rounding_level(samples, 100));
  }

  ModesFound add_growing_modes(KrylovSpace& space, const ModeSearch& search) override {
    if (coefficients_.width > 0) return add_varying_modes(task_, space, coefficients_, search);
    return pdre::add_growing_modes(space, spectrum_.range, search);
  }

  // A mode with the weight w in C leaves an error of w, which the growth follows, long before its
  // own part of X, of w², matters. But one that the reachable space lacks is not followed.
  HiddenWeights hidden_weights(const Projection& projection, double line) const override {
    if (!reachable_ || projection.defect.rows.rows() == 0) return {};
    return reachable_->hidden_weights(projection.model.equation, line);
  }

  void save(State& state) const override {
    if (!reachable_) return;
    reachable_->save(state);
    state.values["tested_columns"] = {{static_cast<double>(tested_)}};
  }

  Panels take_columns(SavedState& state) override {
    ports_.keep(state);
    return std::move(basis_).columns();
  }

 private:
  int running() const { return terms_.count() - 2; }
  int terminal() const { return terms_.count() - 1; }

  // The last columns of a basis only confirm the others, and the first round takes their place.
  void inherit(const Block& earlier) {
    constexpr int kWidth = 32;
    const int count = static_cast<int>(std::ceil(earlier.cols() / (1 + kLeastGrowth)));
    for (int j = 0; j < count; j += kWidth) {
      const Block x = columns(earlier, j, std::min(kWidth, count - j));
      const BlockMap& restriction = task_.pencil.inner_product().restriction;
      add(restriction ? restriction(x) : x);
      inherited_ = size();
    }
  }

  // Beside those that the mean of A lets the inputs reach.
  Matrix reached(const ReducedEquation& equation, Matrix of_mean) const {
    if (coefficients_.width == 0) return of_mean;
    const auto by_terms = [&] {
      return varying_gramian_factor(equation, task_.problem.axis.discrete);
    };
    return beside(of_mean, unless_it_breaks_down(by_terms).value_or(identity(equation.size())));
  }

  Projection with_terms(const std::function<Projection(SmallOperator)>& complete,
                        const ProjectedTerms::Small& small, bool rough) const {
    Projection result = complete(small.a);
    const int k = result.size();
    ReducedEquation& equation = result.model.equation;
    equation.C = above(equation.C, tr(small.inside[running()]));
    equation.C_terms =
        equation.C_terms.mapped([&](View term) { return resized(term, equation.C.rows(), k); });
    equation.Z0 = beside(equation.Z0, small.inside[terminal()]);
    equation.A_terms = result.defect_terms = {{}, coefficients_};
    for (int i = 1; i < running(); ++i) {
      equation.A_terms.terms = beside(equation.A_terms.terms, tr(small.inside[i]));
      result.defect_terms.terms = beside(result.defect_terms.terms, small.outside[i]);
    }
    if (reachable_) {
      // The states of the reachable space are only nearly those that the small model reaches.
      if (const double horizon = task_.problem.final_time;
          std::isfinite(horizon) && !task_.problem.terms.any()) {
        equation.needed_on = rough ? small.a.to_frame(reachable_->states(k))
                                   : reached_states(equation, task_.problem.axis, horizon);
      }
      Matrix states = reached(equation, small.a.to_frame(reachable_->gramian_factor(k)));
      Matrix after = states;
      if (spectrum_.range.axis.discrete && coefficients_.width > 0) {
        // Each step leads from these states to another mixture of them.
        after = resized(states, k, 2 * states.cols());
        states = beside(Matrix(k, states.cols()), states);
      } else if (spectrum_.range.axis.discrete) {
        // The gain itself is 𝒜X B, as if B came a step after a state that has no weight.
        after = beside(equation.A * states, small.a.to_frame(reachable_->first_step(k)));
        states = resized(states, k, after.cols());
      }
      result.reach = {states, std::move(after), small.outside[running()] * states};
    }
    if (invariant() && k == size()) result.drop_defect();
    return result;
  }

  // The error falls about geometrically with the columns. If that leads beyond all states, the
  // tests on the way would cost more than the last. Random columns would drown a gap or a
  // constraint.
  bool ends_as_whole_space(const Round& round) const {
    const double n = static_cast<double>(task_.problem.layout().size());
    return reachable_ && 2 * size() > n && n <= task_.options.max_columns &&
           terms_.pole() == kInfinity && !task_.pencil.inner_product().restriction &&
           round.error_left > std::pow(task_.options.rtol, tested_ / n);
  }

  // A weight of full rank excites the fastest modes, which lie far above the highest pole and
  // decide the earliest gains. A product serves them without a factorization. Beside a penalty
  // only the testing pole tells the slow part of C or X0 from the rest, as the first moments need.
  Round with_fast_pole(Round round) const {
    if (const double rate = task_.pencil.driven_rate(); rate > 0) round.poles.push_back(rate);
    if (follows_tests() && terms_.pole() < kInfinity) round.poles.push_back(terms_.pole());
    if (reachable_ && terms_.pole() == kInfinity &&
        std::ranges::all_of(round.poles, [&](double pole) {
          return pole < kInfinity && spectrum_.range.axis.rate(pole) < reachable_->fastest_rate();
        }))
      round.poles.push_back(kInfinity);
    return round;
  }

  // A round costs a good part of a test, and a short one shows the estimate little progress.
  // Measured on the weights of the large sweep.
  int wanted_columns(const Round& round) const {
    // Growing modes join once the tolerance is in reach, and then only a test is lacking.
    const bool joined = tested_ > 0 && tested_ < size();
    const double growth = inherited_ > 0 && tested_ == 0 ? kLeastGrowth
                          : !follows_tests()             ? 0.25
                          : joined                       ? (1 + kLeastGrowth) * tested_ / size() - 1
                                   : growth_between_tests(round.error_left, task_.options.rtol);
    const int least = std::max(8, 4 * static_cast<int>(round.poles.size()));
    return std::min(std::max(least, static_cast<int>(growth * size())),
                    std::max(task_.options.max_columns - size(), 1));
  }

  // One for each doubling of the time, since the residual at any earlier time leaves an error.
  Samples rough_samples(const Projection& projection) const {
    constexpr double kEarlyOctaves = 5, kMostOctaves = 40, kRoughSteps = 1e-3;
    std::vector<double> times = times_;
    if (const double horizon = times_.back(); std::isfinite(horizon)) {
      const double first =
          task_.options.all_times ? std::min(times_[1], 1 / spectrum_.rates.bulk) : times_[1];
      times.clear();
      for (int j =
               static_cast<int>(std::min(std::log2(horizon / first) + kEarlyOctaves, kMostOctaves));
           j >= 0; --j) {
        const double time = task_.problem.axis.nearest(std::ldexp(horizon, -j));
        if (time > (times.empty() ? 0 : times.back())) times.push_back(time);
      }
    }
    return take_samples(projection, dynamics_, times, kInfinity,
                        {.truncation = Truncation::fast, .step_rtol = kRoughSteps});
  }

  // What the error at each time is relative to. A size that all but vanishes must not draw all
  // columns to its time.
  std::vector<double> sizes_at(const Samples& samples) const {
    std::vector<double> sizes(samples.times.size());
    double later = 0;
    for (auto i = std::ssize(sizes) - 1; i >= 0; --i) {
      const bool early = samples.times[i] < times_.at(times_.size() > 1 ? 1 : 0);
      const bool in_proportion = task_.options.all_times && later > 0 && samples.times[i] > 0;
      const double share = !early          ? 0.25
                           : in_proportion ? samples.times[i] / samples.times[i + 1]
                                           : 1;
      later = std::max(samples.projection.target->size(samples.sketches[i]), share * later);
      sizes[i] = later > 0 ? later : 1;
    }
    return sizes;
  }

  // The arguments of the terms, in the frame, that give the leading directions of the residual over
  // all times. A residual at the time t has acted for about t, and a pole mends what lasts for
  // 1/rate.
  std::vector<Matrix> leading_arguments(const Samples& samples, const Matrix& terminal_defect,
                                        double rate, int wanted, int skipped_states) const {
    const Projection& projection = samples.projection;
    const std::optional<Projection::Reach>& reach = projection.reach;
    const std::vector<double> sizes = sizes_at(samples);
    std::vector<double> weights;
    std::vector<Matrix> residuals;
    Matrix gram(RowSketch::kRows, RowSketch::kRows);
    const auto note = [&](double weight, Matrix residual) {
      assign(residual, 0, 0, Matrix(skipped_states, residual.cols()));
      weights.push_back(weight);
      add_scaled(gram, 1, outer(tr(residuals.emplace_back(weight * View(residual)))));
    };
    for (std::size_t i = 0; i < samples.times.size(); ++i) {
      const double time = samples.times[i], duration = std::max(time, task_.problem.axis.period);
      note(rate / (rate + 1 / duration) / sizes[i],
           projection.residual_of(samples.values[i], time));
    }
    // That of the terminal weight is no rate, and acts once.
    if (reach) note(0.3 * rate / sizes.front(), copy(tr(terminal_defect * reach->states)));

    const Matrix leading = leading_directions(std::move(gram), wanted);
    std::vector arguments(terms_.count(), Matrix(projection.size(), leading.cols()));
    for (std::size_t i = 0; i < samples.times.size(); ++i) {
      const Matrix shares = weights[i] * View(residuals[i] * leading);
      const Matrix image = samples.values[i] * (reach ? reach->after * shares : shares);
      add_scaled(arguments[0], 1, image);
      if (reach) add_product(arguments[running()], 1, reach->states, shares);
      if (coefficients_.width == 0) continue;
      const Matrix coefficients = coefficients_.at(samples.times[i]);
      for (int j = 1; j < running(); ++j) add_scaled(arguments[j], coefficients(j - 1, 0), image);
    }
    if (reach)
      arguments[terminal()] = weights.back() * View(reach->states * (residuals.back() * leading));
    return arguments;
  }

  Combination combination(const ProjectedTerms::Small& small, std::vector<Matrix> arguments) const {
    Matrix projected(size(), arguments[0].cols());
    for (int j = 0; j < terms_.count(); ++j) {
      const Matrix& inside = small.inside[j];
      const bool weight = j >= running();
      add_product(projected, 1, inside, weight ? tr(inside) * arguments[j] : arguments[j]);
      arguments[j] = weight && !small.to_tests.empty() ? tr(small.to_tests) * arguments[j]
                                                       : small.a.from_frame(arguments[j]);
    }
    return {std::move(arguments), small.a.from_frame(projected)};
  }

  // A varying A leads the reached states out of the basis, which the gain needs to hold them.
  // Random mixtures of them over all times find the leading directions of what it lacks.
  Combination state_combination(const ProjectedTerms::Small& small, const Samples& samples,
                                int count, int seed) const {
    const Matrix& states = samples.projection.reach.value().after;
    Combination result{std::vector(terms_.count(), Matrix(states.cols(), count)), {size(), count}};
    for (std::size_t i = 0; i < samples.times.size(); ++i) {
      const Matrix shares = pseudo_random(states.cols(), count, seed * samples.times.size() + i);
      const Matrix coefficients = above(Matrix{{1}}, coefficients_.at(samples.times[i]));
      for (int j = 0; j < running(); ++j)
        add_scaled(result.arguments[j], coefficients(j, 0), shares);
    }
    for (int j = 0; j < running(); ++j) {
      const Matrix argument = states * result.arguments[j];
      add_product(result.projected, 1, tr(small.inside[j]), argument);
      result.arguments[j] = small.a.from_frame(argument);
    }
    result.projected = small.a.from_frame(result.projected);
    return result;
  }

  // For rank 0 alone. They are random if there is no solution to go by. Those for the states, if
  // any, follow those for X.
  std::vector<Combination> combinations(
      const Round& round, int count, bool random,
      const std::function<Projection(SmallOperator)>& complete) const {
    const PhaseTimer timer(Phase::reduced);
    const ProjectedTerms::Small small = terms_.small(size(), resolution_());
    const bool observed = observed_.first == size();
    const Samples own =
        observed || random ? Samples() : rough_samples(with_terms(complete, small, true));
    const Samples& samples = observed ? *observed_.second : own;
    std::vector<Combination> result;
    for (const double pole : round.poles) {
      std::vector<Matrix> arguments;
      if (samples.solved() && !random) {
        // Spare candidates let the highest pole serve the first moments too.
        const double rate = candidates_are_cheap() && pole == std::ranges::max(round.poles)
                                ? spectrum_.rates.bulk
                                : std::min(spectrum_.range.axis.rate(pole), spectrum_.rates.bulk);
        // The residual on driven states acts only for their own time, so only their pole mends it.
        const bool skips = reachable_ && pole < task_.pencil.driven_rate();
        arguments = leading_arguments(samples, small.outside[terminal()], rate + round.slowest_rate,
                                      count, skips ? reachable_->driven_columns() : 0);
      }
      while (std::ssize(arguments) < terms_.count())
        arguments.push_back(pseudo_random(size(), count, size() + arguments.size()));
      result.push_back(combination(small, std::move(arguments)));
    }
    for (std::size_t i = 0; i < round.poles.size() && follows_states() && samples.projection.reach;
         ++i)
      result.push_back(state_combination(small, samples, count, size() + static_cast<int>(i)));
    return result;
  }

  // More of them save about 7 % of the columns, and so a fifth of the work of the time steps.
  // On wind and reaction_terms that would pay up to about this size.
  bool candidates_are_cheap() const {
    return follows_tests() && !reachable_ && task_.problem.layout().size() < 30000;
  }

  bool follows_states() const { return reachable_ && coefficients_.width > 0; }

  void add_leading(Block errors, int wanted) {
    const MPI_Comm comm = task_.problem.comm();
    basis_.columns().add_product(errors, -1, agreed(comm, basis_.coordinates(errors)));
    const Matrix gram = dot(errors, task_.pencil.inner_product().weighted(errors));
    add(errors * from_root(comm, [&] { return leading_directions(gram, wanted); }));
  }

  void add_corrections(const Round& round, int size_before) {
    const MPI_Comm comm = task_.problem.comm();
    const int wanted = follows_states() ? (wanted_columns(round) + 1) / 2 : wanted_columns(round);
    const int poles = static_cast<int>(round.poles.size());
    // Some candidates turn out to be much alike.
    const int candidates = (candidates_are_cheap() ? 5 : 3) * wanted / 2;
    const int count = std::min({wanted, (candidates + poles - 1) / poles, RowSketch::kRows});
    for (const bool random : {false, true}) {
      if (invariant()) return;
      const auto complete = ports_.on(size());
      std::vector<Combination> all;
      on_root(comm, [&] { all = combinations(round, count, random, complete); });
      all.resize(agreed(comm, all.size()), {std::vector<Matrix>(terms_.count()), {}});
      for (auto& [arguments, projected] : all) {
        for (Matrix& argument : arguments) broadcast(comm, argument);
        broadcast(comm, projected);
      }
      const std::vector<Combination> of_states(all.begin() + poles, all.end());
      Block states(task_.problem.layout(), 0);
      if (!of_states.empty()) states = terms_.corrections(round, of_states, true);
      add_leading(terms_.corrections(round, all, false), wanted);
      if (!of_states.empty()) add_leading(columns_for_states(task_, states), wanted);
      if (size() > size_before) return;
    }
    exhausted_ = true;
  }

  const Task& task_;
  const Spectrum& spectrum_;
  const Dynamics& dynamics_;
  std::function<Resolution()> resolution_;
  OrthonormalBasis basis_;
  int width_;
  ProjectedPorts ports_;
  ProjectedTerms terms_;
  Piecewise coefficients_;
  std::vector<double> times_;
  bool exhausted_ = false, residual_is_noise_ = false;
  int inherited_ = 0;
  int tested_ = 0;  ///< The columns at the last test.
  std::optional<ReachableSpace> reachable_;
  std::pair<int, const Samples*> observed_{-1, nullptr};
};

}  // namespace

std::unique_ptr<Subspace> make_residual_space(Origin&& origin) {
  return std::make_unique<ResidualSpace>(std::move(origin));
}

}  // namespace pdre
