#include "io/result_file.hpp"

#include <sys/resource.h>

#include <algorithm>
#include <cmath>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "io/archive/replacement.hpp"
#include "io/records.hpp"
#include "io/result_fields.hpp"
#include "pdre/error.hpp"
#include "pdre/result.hpp"
#include "problem/option_text.hpp"
#include "problem/problem_data.hpp"
#include "reduced/step_map.hpp"

namespace pdre {
namespace {

// What HDF5 takes of any result.
constexpr double kStructureBytes = 8192;

bool discards(MPI_Comm comm, const std::string& path) {
  return from_root(comm, [&] { return final_target(path) == "/dev/null"; });
}

// One matrix for each time, made when its turn comes.
void add_time_series(Archive& archive, const std::string& path, const SolutionData& solution,
                     int rows, const Series& series) {
  const int k = solution.V.cols(), count = static_cast<int>(solution.times.size());
  const Extents shape{solution.times.size(), static_cast<std::size_t>(rows),
                      static_cast<std::size_t>(k)};
  archive.stream(path, shape, [=, &series](const Archive::Append& append) {
    for (int i = 0; i < count; ++i) {
      const Matrix a = series[i];
      if (a.rows() != rows || a.cols() != k) throw std::logic_error(path + " does not fit V");
      append(1, copy(tr(a)).data());
    }
  });
}

void add_piecewise(Archive& archive, const std::string& group, const Piecewise& f) {
  if (f.width == 0) return;
  archive.list(group + "/ends", f.ends);
  const Extents shape{f.ends.size() - 1, static_cast<std::size_t>(f.degree) + 1,
                      static_cast<std::size_t>(f.width)};
  archive.stream(group + "/values", shape,
                 [&f](const Archive::Append& append) { append(f.pieces(), f.values.data()); });
}

// It spares a reader the exponential.
void add_step(Archive& archive, const StepMap& step) {
  archive.list("/reduced/step/unit", step.map().F.unit);
  archive.owned_matrix("/reduced/step/offset", step.map().F.offset);
  archive.owned_matrix("/reduced/step/L", step.map().L);
  archive.owned_matrix("/reduced/step/Z", step.map().Z);
  archive.owned_matrix("/reduced/step/input_root", step.input_root());
  archive.owned_matrix("/reduced/step/direct", step.direct());
}

// As rank 0 knows it. Empty for a continuous model with constant coefficients.
std::string kind_of(const SolutionData& solution) {
  if (solution.axis.period > 0) return solution.axis.discrete ? "discrete" : "sampled";
  return solution.gain_table.width > 0 ? "varying" : "";
}

void add_time_dependence(Archive& archive, const SolutionData& solution) {
  if (kind_of(solution).empty()) return;
  const ReducedEquation& equation = solution.model->equation;
  archive.attribute("/", "kind", kind_of(solution));
  archive.attribute("/", "period", solution.axis.period);
  archive.matrix("/reduced/equation/direct", equation.direct);
  if (equation.graded_about < kInfinity)
    archive.owned_matrix("/reduced/equation/graded_about", Matrix{{equation.graded_about}});
  if (solution.axis.period > 0 && equation.corners().empty())
    add_step(archive, StepMap(equation, solution.axis, 0, solution.form == Form::filter));
  add_piecewise(archive, "/gain/table", solution.gain_table);
  for_each_variation(equation, [&](const std::string& group, const Variation& variation, View) {
    if (variation.count() > 0) archive.matrix(group + "/terms", variation.terms);
    add_piecewise(archive, group, variation.coefficients);
  });
}

void add_solution(Archive& archive, const SolutionData& solution) {
  archive.list("/t", solution.times);
  archive.tall("/V", {solution.V.local});
  add_time_series(archive, "/Y", solution, solution.V.cols(), solution.Y);
  for_each_small_matrix(solution, [&](const char* path, View a) { archive.matrix(path, a); });
  if (!solution.algebraic_D.empty()) archive.matrix("/weights/algebraic_D", solution.algebraic_D);
  if (solution.gamma > 0) {
    archive.attribute("/", "gamma", solution.gamma);
    archive.matrix("/reduced/equation/disturbance", solution.model->equation.disturbance);
  }
  if (solution.held_bounds) archive.tall("/held_bounds", {solution.held_bounds->local});
}

void add_gain(Archive& archive, const SolutionData& solution) {
  const Matrix& scaling = solution.weights.input_scaling;
  add_time_series(archive, "/gain/factor", solution, scaling.rows(), solution.gains);
  if (solution.EtV) {
    archive.tall("/gain/EtV", {solution.EtV->local});
  } else {
    archive.link("/gain/EtV", "/V");
  }
  if (solution.Ct) {
    archive.tall("/gain/Ct", {solution.Ct->local});
    archive.owned_matrix("/gain/direct", scaling * tr(solution.weights.coupling));
  }
}

void add_outcome(Archive& archive, const SolutionData& solution, const std::string& rejection) {
  const Reason reason = rejection.empty() ? solution.reason : Reason::diverged_stagnation;
  archive.attribute("/", "format", kResultFormat);
  archive.attribute(
      "/", "format_version",
      solution.gamma > 0 || (solution.axis.period > 0 && solution.gain_table.width > 0) ? 4
      : !kind_of(solution).empty()                                                      ? 3
      : solution.holds_x                                                                ? 1
                                                                                        : 2);
  archive.attribute("/", "input_rows", static_cast<std::int64_t>(solution.input_rows));
  archive.attribute("/", "holds_x", solution.holds_x ? 1 : 0);
  archive.attribute("/", "reason", to_string(reason));
  archive.attribute("/", "converged", is_converged(reason) ? 1 : 0);
  for_each_root_number(solution,
                       [&](const char* name, auto value) { archive.attribute("/", name, value); });
  archive.attribute("/", "form", form_name(solution.form));
  archive.attribute("/", "method", solution.method);
  archive.attribute("/", "linear_solver", solution.linear_solver);
  archive.attribute("/", "identity_mass", solution.EtV ? 0 : 1);
  std::string notes;
  for (const std::string& note : solution.notes) notes += note + '\n';
  if (!rejection.empty()) notes += rejection + '\n';
  archive.attribute("/", "notes", notes);
}

double peak_memory_bytes() {
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  return 1024 * static_cast<double>(usage.ru_maxrss);
}

void add_profile(Archive& archive, const SolutionData& solution) {
  const auto add = [&](const std::string& name, auto value) {
    if (name == "io_seconds") return archive.elapsed_time("/profile", name, value);
    archive.attribute("/profile", name, value);
  };
  for_each_profile_number(solution, add);
  const MPI_Comm comm = solution.V.comm();
  const auto whole = [](double value) { return static_cast<std::int64_t>(value); };
  add("local_rows_max", whole(max_over_ranks(comm, solution.V.layout.local_rows())));
  add("peak_memory_bytes", whole(max_over_ranks(comm, peak_memory_bytes())));
  add("total_peak_memory_bytes", whole(sum_over_ranks(comm, peak_memory_bytes())));
}

}  // namespace

Archive result_archive(const SolutionData& solution, const std::vector<NamedArray>& extra,
                       const std::string& rejection) {
  Archive archive(solution.V.layout);
  add_solution(archive, solution);
  add_gain(archive, solution);
  on_root(solution.V.comm(), [&] { add_time_dependence(archive, solution); });
  add_outcome(archive, solution, rejection);
  const std::string& recorded = solution.recorded_options;
  add_provenance(archive, solution.V.comm(),
                 recorded.empty() ? option_text(solution.options) : recorded);
  add_history(archive, solution.history);
  add_profile(archive, solution);
  for (const NamedArray& array : extra) archive.array(array.path, array.shape, array.values);
  return archive;
}

void write_result(const SolutionData& solution, const std::string& path,
                  const std::vector<NamedArray>& extra, const std::string& rejection) {
  const PhaseTimer timer(Phase::io);
  if (discards(solution.V.comm(), path)) return;
  result_archive(solution, extra, rejection).write(path, {});
}

void write_result(const Solution& solution, const std::string& path) {
  if (solution.data().reason == Reason::stopped) {
    throw InputError(text("cannot write ", path, ": a solve that was stopped has no result"));
  }
  write_result(solution.data(), path);
}

double least_result_bytes(const Problem& problem, const Options& options) {
  double times = options.times.empty() ? options.steps : static_cast<double>(options.times.size());
  times = std::isinf(problem.final_time())
              ? 1
              : std::min(times, problem.final_time() / problem.data().axis.period);
  // /V, /t and /Y.
  return kStructureBytes + sizeof(double) * (static_cast<double>(problem.size()) + 2 * times);
}

void require_writable(MPI_Comm comm, const std::string& path, double bytes) {
  if (discards(comm, path)) return;
  on_root(comm, [&] {
    try {
      // Only a real write meets a quota: one that is too long to be kept in the inode, and on NFS
      // only once it has reached the server.
      constexpr double kMostBytes = 1 << 24;
      Replacement trial(path, bytes);
      const std::vector<char> zeros(
          static_cast<std::size_t>(std::clamp(bytes, kStructureBytes, kMostBytes)));
      trial.file().write(0, zeros.data(), zeros.size());
      trial.file().sync();
      trial.check();
    } catch (const OutputError& error) {
      throw InputError(error.what());
    }
  });
}

}  // namespace pdre
