#include <algorithm>
#include <sstream>

#include "core/machine.hpp"
#include "core/mpi.hpp"
#include "core/text.hpp"
#include "io/records.hpp"
#include "io/result_fields.hpp"
#include "io/result_file.hpp"
#include "pdre/result.hpp"
#include "problem/option_values.hpp"

namespace pdre {
namespace {

using RootReader = std::optional<ArchiveReader>;

struct Outline {
  PetscInt rows = 0;
  int columns = 0;
  double tall_columns = 0;  ///< Of V and all else that has a row for each state.
  double series_bytes = 0;
  bool has_mass = false;
  bool has_coupling = false;
  bool has_model = false;
};

void require_result(const ArchiveReader& reader) {
  if (!reader.has_attribute("/", "format")) reader.refuse("is not a pdre result");
  const std::string format = reader.words("/", "format");
  if (format != kResultFormat) reader.refuse(text("is a ", format, " and not a pdre result"));
  require_known_version(reader, reader.number("/", "format_version"), kResultFormatVersion);
}

Outline outline_of(const ArchiveReader& reader) {
  const Extents basis = reader.shape("/V", 2);
  if (basis[0] > static_cast<std::size_t>(std::numeric_limits<PetscInt>::max())) {
    reader.refuse(text("has ", basis[0], " states, which needs PETSc with 64-bit indices"));
  }
  double tall_columns = 0;
  for (const char* path : {"/V", "/gain/EtV", "/gain/Ct"})
    if (reader.has(path)) tall_columns += static_cast<double>(reader.shape(path, 2)[1]);
  return {.rows = static_cast<PetscInt>(basis[0]),
          .columns = static_cast<int>(basis[1]),
          .tall_columns = tall_columns,
          .series_bytes = entry_count(reader.shape("/Y", 3)) * sizeof(double),
          .has_mass = reader.number("/", "identity_mass") == 0,
          .has_coupling = reader.has("/gain/Ct"),
          .has_model = reader.has("/reduced")};
}

Reason reason_of(const ArchiveReader& reader) {
  const std::string name = reader.words("/", "reason");
  for (const Reason reason :
       {Reason::converged_rtol, Reason::converged_atol, Reason::converged_invariant_subspace,
        Reason::diverged_max_it, Reason::diverged_stagnation}) {
    if (to_string(reason) == name) return reason;
  }
  reader.malformed("it has the unknown reason " + name);
}

// The settings against which the error estimates are judged. The names may have a prefix.
void restore_tolerances(const std::string& recorded, Options& options) {
  std::istringstream lines(recorded);
  for (std::string line; std::getline(lines, line);) {
    std::string name, value;
    std::istringstream(line) >> name >> value;
    if (name.ends_with("dre_rtol")) options.rtol = parse_real(value).value_or(options.rtol);
    if (name.ends_with("dre_atol")) options.atol = parse_real(value).value_or(options.atol);
    if (name.ends_with("dre_stop") && value == "residual") options.stop = Stop::residual;
  }
}

void read_outcome(MPI_Comm comm, const RootReader& reader, SolutionData& solution) {
  const auto words = [&](const char* name) {
    return from_root(comm, [&] { return reader->words("/", name); });
  };
  const auto numbers_of = [&](const char* object) {
    return [&, object]<class Number>(const std::string& name, Number& field) {
      field = static_cast<Number>(from_root(comm, [&] { return reader->number(object, name); }));
    };
  };
  for_each_root_number(solution, numbers_of("/"));
  for_each_profile_number(solution, numbers_of("/profile"));
  solution.reason = from_root(comm, [&] { return reason_of(*reader); });
  solution.form = words("form") == form_name(Form::filter) ? Form::filter : Form::control;
  solution.method = words("method");
  solution.linear_solver = words("linear_solver");
  solution.recorded_options = words("options");
  restore_tolerances(solution.recorded_options, solution.options);
  std::istringstream notes(words("notes"));
  for (std::string note; std::getline(notes, note);) solution.notes.push_back(note);
  solution.history = from_root(comm, [&] { return read_history(*reader); });
}

// What the Solution's products rely on.
void require_fitting_sizes(const ArchiveReader& reader, const SolutionData& solution, int k) {
  const auto require = [&](const char* path, const Matrix& a, int rows, int cols) {
    if (a.rows() != rows || a.cols() != cols) {
      reader.malformed(text(path, " is not ", rows, " by ", cols));
    }
  };
  const int inputs = solution.weights.R.rows(), outputs = solution.weights.Q.rows();
  require("/gain/VtB", solution.VtB, k, inputs);
  require("/weights/input_scaling", solution.weights.input_scaling, inputs, inputs);
  require("/weights/coupling", solution.weights.coupling, outputs, inputs);
  if (!solution.algebraic_D.empty())
    require("/weights/algebraic_D", solution.algebraic_D, solution.weights.D.rows(),
            solution.weights.D.cols());
  if (!solution.model) return;
  const ReducedEquation& equation = solution.model->equation;
  const int m = equation.size();
  require("/reduced/compression", solution.model->compression, m, k);
  require("/reduced/equation/A", equation.A, m, m);
  require("/reduced/equation/B", equation.B, m, equation.B.cols());
  require("/reduced/equation/C", equation.C, equation.C.rows(), m);
  if (equation.Z0.cols() > 0) require("/reduced/equation/Z0", equation.Z0, m, equation.Z0.cols());
}

Series read_series(const ArchiveReader& reader, const std::string& path,
                   const std::vector<double>& times, int rows, int k) {
  if (times.empty() || !std::ranges::is_sorted(times)) reader.malformed("/t does not ascend");
  if (reader.shape(path, 3) !=
      Extents{times.size(), static_cast<std::size_t>(rows), static_cast<std::size_t>(k)}) {
    reader.malformed(path + " does not fit /t and /V");
  }
  Series series;
  Matrix transposed(k, rows);
  for (std::size_t i = 0; i < times.size(); ++i) {
    reader.read_rows(path, i, 1, transposed.data());
    series.push_back(copy(tr(transposed)));
  }
  return series;
}

Piecewise read_piecewise(const ArchiveReader& reader, const std::string& group) {
  if (!reader.has(group)) return {};
  const Extents shape = reader.shape(group + "/values", 3);
  Piecewise f{static_cast<int>(shape[2]), static_cast<int>(shape[1]) - 1,
              reader.list(group + "/ends")};
  if (f.ends.size() != shape[0] + 1 || f.pieces() < 1 || f.degree < 1 ||
      !std::ranges::is_sorted(f.ends))
    reader.malformed(group + " has ends that do not fit its values");
  f.values.resize(shape[0] * shape[1] * shape[2]);
  reader.read_rows(group + "/values", 0, shape[0], f.values.data());
  return f;
}

void read_time_dependence(MPI_Comm comm, const RootReader& reader, SolutionData& solution, int k) {
  const std::string kind = from_root(
      comm, [&] { return reader->has_attribute("/", "kind") ? reader->words("/", "kind") : ""; });
  if (kind.empty()) return;
  solution.axis = from_root(comm, [&] {
    if (!solution.model) reader->malformed("it has no /reduced");
    return TimeAxis{kind == "discrete", reader->number("/", "period")};
  });
  ReducedEquation& equation = solution.model->equation;
  equation.direct = from_root(comm, [&] { return reader->matrix("/reduced/equation/direct"); });
  equation.graded_about = from_root(comm, [&] {
    const std::string path = "/reduced/equation/graded_about";
    if (!reader->has(path)) return kInfinity;
    const Matrix rate = reader->matrix(path);
    if (rate.size() != 1 || !(rate(0, 0) > 0)) reader->malformed(path + " is not a rate");
    return rate(0, 0);
  });
  for_each_variation(
      equation, [&](const std::string& group, Variation& variation, const Matrix& base) {
        on_root(comm, [&] { variation.coefficients = read_piecewise(*reader, group); });
        variation.coefficients.fields([&](const char*, auto& field) { broadcast(comm, field); });
        if (variation.count() == 0) return;
        variation.terms = from_root(comm, [&] {
          Matrix terms = reader->matrix(group + "/terms");
          if (terms.size() != base.size() * variation.count())
            reader->malformed(group + " does not fit the equation");
          return terms;
        });
      });
  on_root(comm, [&] {
    solution.gain_table = read_piecewise(*reader, "/gain/table");
    const int inputs = solution.VtB.cols();
    const bool fits =
        (equation.direct.rows() == 0 ||
         (equation.direct.rows() == inputs && equation.direct.cols() == equation.size())) &&
        solution.gain_table.width == (equation.corners().empty() ? 0 : inputs * k);
    if (!fits) reader->malformed("its gain does not fit the equation");
  });
}

void read_inputs(MPI_Comm comm, const RootReader& reader, const Outline& outline,
                 SolutionData& solution) {
  const auto number_or = [&](const char* name, double fallback) {
    return from_root(comm, [&] {
      return reader->has_attribute("/", name) ? reader->number("/", name) : fallback;
    });
  };
  const double rows = number_or("input_rows", outline.has_mass ? 0 : outline.rows);
  if (rows == outline.rows || 2 * rows == outline.rows)
    solution.input_rows = static_cast<PetscInt>(rows);
  solution.gamma = number_or("gamma", 0);
  if (!(solution.gamma > 0)) return;
  Matrix disturbance = from_root(comm, [&] {
    Matrix stored = reader->matrix("/reduced/equation/disturbance");
    if (!solution.model || stored.rows() != solution.model->equation.size())
      reader->malformed("its disturbance does not fit the equation");
    return stored;
  });
  solution.model->equation.disturbance = std::move(disturbance);
}

}  // namespace

SolutionData read_solution_data(MPI_Comm comm, const std::string& path) {
  const PhaseTimer timer(Phase::io);
  RootReader reader;
  const Outline outline = from_root(comm, [&] {
    reader.emplace(path, "result").open();
    require_result(*reader);
    return outline_of(*reader);
  });
  const Layout layout(comm, PETSC_DECIDE, outline.rows);
  const double of_series = std::min<double>(outline.series_bytes, Series::kMemoryBudget);
  require_memory(
      comm,
      outline.tall_columns * layout.local_rows() * sizeof(double) + (reader ? of_series : 0) + 1,
      "reading " + path);

  SolutionData solution;
  read_outcome(comm, reader, solution);
  if (outline.has_model) solution.model.emplace();
  for_each_small_matrix(solution, [&](const char* name, Matrix& a) {
    a = from_root(comm, [&] { return reader->matrix(name); });
  });
  solution.algebraic_D = from_root(comm, [&] {
    return reader->has("/weights/algebraic_D") ? reader->matrix("/weights/algebraic_D") : Matrix();
  });
  solution.holds_x = from_root(comm, [&] {
    return !reader->has_attribute("/", "holds_x") || reader->number("/", "holds_x") != 0;
  });
  solution.times = from_root(comm, [&] { return reader->list("/t"); });
  on_root(comm, [&] {
    require_fitting_sizes(*reader, solution, outline.columns);
    solution.Y = read_series(*reader, "/Y", solution.times, outline.columns, outline.columns);
    solution.gains =
        read_series(*reader, "/gain/factor", solution.times, solution.VtB.cols(), outline.columns);
  });
  read_time_dependence(comm, reader, solution, outline.columns);
  read_inputs(comm, reader, outline, solution);

  const auto tall = [&](const char* name, int cols) {
    return std::move(read_tall(reader, name, layout, {cols}).front());
  };
  solution.V = tall("/V", outline.columns);
  if (outline.has_mass) solution.EtV = tall("/gain/EtV", outline.columns);
  if (outline.has_coupling) solution.Ct = tall("/gain/Ct", solution.weights.Q.rows());
  if (from_root(comm, [&] { return reader->has("/held_bounds"); }))
    solution.held_bounds = tall("/held_bounds", 1);
  return solution;
}

Solution read_result(MPI_Comm comm, const std::string& path) {
  return Solution(std::make_shared<SolutionData>(read_solution_data(comm, path)));
}

}  // namespace pdre
