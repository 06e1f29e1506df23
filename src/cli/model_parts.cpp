#include "cli/model_parts.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <filesystem>

#include "cli/tables.hpp"
#include "core/check.hpp"
#include "core/mpi.hpp"
#include "problem/capacity.hpp"
#include "problem/option_values.hpp"

namespace pdre {
namespace {

using input::Index;
using input::Location;
using input::refuse;
using input::StoredMatrix;

Index built_in_extent(const Part& part, bool of_rows) {
  if (part.built_in == nullptr) return part.pencil_order;
  PetscInt rows = 0, cols = 0;
  check(MatGetSize(part.built_in, &rows, &cols));
  return of_rows != (part.name == "C") ? rows : cols;
}

bool is_required(const Part& part) {
  return part.name == "A" || part.name == "B" || part.name == "C" || part.name == "M" ||
         part.name == "K";
}

input::TableLimits limits_for(const std::string& name) {
  if (name.starts_with("B")) return {.cols = kMostPorts};
  if (name.starts_with("C")) return {.rows = kMostPorts};
  if (name == "Q" || name == "R" || name == "N" || name == "D")
    return {kMostPorts, kMostPorts, kMostPorts};
  return {};
}

// MATLAB writes [] for a matrix that takes its default.
void take_file(Part& part, StoredMatrix matrix) {
  part.drop();
  if (is_required(part) || matrix.rows() > 0 || matrix.cols() > 0) part.file = std::move(matrix);
}

// The name of a file may have commas too.
bool is_number_list(MPI_Comm comm, const std::string& argument) {
  const std::size_t comma = argument.find(',');
  if (comma == std::string::npos || !parse_real(argument.substr(0, comma))) return false;
  return from_root(comm, [&] {
    std::error_code ignored;
    return !std::filesystem::exists(input::split_argument(argument).path, ignored);
  });
}

void take_diagonal(Part& part, const std::string& argument) {
  part.diagonal = list_option("-" + part.name).value_or(std::vector<double>());
  if (std::any_of(part.diagonal.begin(), part.diagonal.end(),
                  [](double entry) { return !std::isfinite(entry); })) {
    refuse("-", part.name, " must be finite, not ", argument);
  }
}

void take_own_option(MPI_Comm comm, Part& part, input::Files& files) {
  const std::optional<std::string> argument = text_option("-" + part.name);
  if (!argument) return;
  if (*argument == "none" && part.name != "A" && part.name != "K") return part.drop();
  const std::optional<double> number = parse_real(*argument);
  if (number == 0.0 && (part.name == "N" || part.name == "D")) return;
  if (number == 0.0 && part.name == "damping") return part.drop();
  const bool weight = part.name == "Q" || part.name == "R",
             whole = part.name.ends_with("_weight") || part.name == "initial_covariance";
  if (weight && is_number_list(comm, *argument)) return take_diagonal(part, *argument);
  if (whole && (*argument == "mass" || *argument == "energy")) {
    part.keyword = *argument;
    return;
  }
  if ((weight || whole) && number) {
    if (!std::isfinite(*number)) refuse("-", part.name, " must be finite, not ", *argument);
    part.multiple = number;
    return;
  }
  take_file(part, {files.open("-" + part.name, *argument, limits_for(part.name)), part.name});
}

// A file with one number for each term holds constants.
Terms read_coefficients(MPI_Comm comm, const std::string& option, std::size_t count) {
  const std::optional<std::string> argument = text_option(option);
  if (!argument) return {};
  if (parse_real(*argument) || is_number_list(comm, *argument))
    return {.constants = list_option(option).value()};
  const Index terms = count > 0 ? Index(count) : kMostPorts;  // A built-in model has its own.
  auto [table, hints] = load_time_table(comm, option, option.substr(1), kMostSamples, terms + 1);
  if (table.empty()) refuse(option, ' ', *argument, ": it holds no numbers");
  if (table.size() == count && std::min(table.rows(), table.cols()) == 1 && !hints.starts_with_time)
    return {.constants = entries_of(table)};
  return {.table = std::move(table)};
}

// An item without a file has that of the one before it.
std::vector<Part> open_list(const std::string& option, const std::string& role,
                            input::Files& files) {
  std::vector<Part> matrices;
  std::string file;
  for (std::string argument : words_option(option)) {
    if (argument == "none" && has_option("-input")) continue;
    if (argument.starts_with(':')) argument.insert(0, file);
    StoredMatrix matrix(files.open(option, argument, limits_for(role)), role);
    file = matrix.location().path;
    matrices.push_back({role, std::move(matrix)});
  }
  return matrices;
}

TermParts open_terms(MPI_Comm comm, const std::string& role, input::Files& files) {
  TermParts terms{open_list(text('-', role, "_terms"), role, files), {}};
  terms.coefficients =
      read_coefficients(comm, text('-', role, "_coefficients"), terms.matrices.size());
  return terms;
}

std::vector<double> read_sample_times(MPI_Comm comm) {
  const std::optional<std::string> argument = text_option("-A_times");
  if (!argument) return {};
  if (parse_real(*argument) || is_number_list(comm, *argument))
    return list_option("-A_times").value();
  const Matrix times = load_time_table(comm, "-A_times", "times", kMostSamples, 1).values;
  if (std::min(times.rows(), times.cols()) != 1)
    refuse("-A_times needs one row or one column of times, not ", times.rows(), "x", times.cols());
  return entries_of(times);
}

bool has_size(const Location& file, const std::string& name, Index rows, Index cols) {
  bool fits = false;
  file.on_readers([&] {
    try {
      const input::SourcePtr matrix = file.node->member(name)->matrix();
      fits = matrix && matrix->shape().rows == rows && matrix->shape().cols == cols;
    } catch (const input::NotAMatrix&) {
      fits = false;
    }
  });
  return on_any_rank(file.comm, fits);
}

// Beside A, B and C, a small e may be anything at all, and counts only if it has the size of E.
void take_mass(const Location& file, ModelParts& parts) {
  const std::string name = file.spelling("E");
  const Index n = parts.A.rows();
  if (name.empty() || (name != "E" && file.spelling("A") != "a" && !has_size(file, name, n, n)))
    return;
  try {
    take_file(parts.E, {file.inner(name), "E"});
  } catch (const InputError& error) {
    refuse(error.what(), ". To do without it, add -E none");
  }
}

void take_damping(const Location& file, ModelParts& parts) {
  const Index n = parts.M.rows();
  std::vector<std::string> names;
  for (const char* role : {"damping", "D", "E"}) {
    const std::string name = file.spelling(role);
    if (!name.empty() && has_size(file, name, n, n)) names.push_back(name);
  }
  if (names.size() > 1) {
    refuse(file.label(), ": ", joined(names, " and "),
           " have the size of a damping. Name it with -damping");
  }
  if (!names.empty()) take_file(parts.damping, {file.inner(names.front()), "damping"});
}

bool holds_model(const Location& record) {
  return !record.spelling("A").empty() ||
         (!record.spelling("M").empty() && !record.spelling("K").empty());
}

void take_input(const Location& file, ModelParts& parts) {
  if (!file.is_record()) {
    refuse(file.label(), ": -input needs a MAT, HDF5 or .npz file, a struct or a group with the ",
           "variables A, B and C. Give single matrices with -A, -B, -C and -E");
  }
  const auto has = [&](const char* name) { return !file.spelling(name).empty(); };
  const bool second_order =
      parts.second_order() || (!parts.A.given() && !has("A") && has("M") && has("K"));
  std::vector<Part*> wanted{&parts.A, &parts.B};
  if (second_order) wanted = {&parts.M, &parts.K, &parts.B};
  const bool outputs_optional = parts.Cv.given() || parts.weighs_whole_state();
  if (has("C") || !outputs_optional) wanted.push_back(&parts.C);
  for (Part* part : wanted) {
    if (part->given() || has_option("-" + part->name)) continue;
    const std::string name = file.spelling(part->name);
    if (name.empty()) {
      file.on_readers([&] {
        input::refuse_missing(
            *file.node, part->name,
            text(". Add -", part->name, " FILE[:NAME]",
                 part == &parts.A   ? ", or name a struct or group as in -input FILE:NAME"
                 : part == &parts.B ? ", or -B none for a Gramian"
                 : part == &parts.C && has("Cv") ? ", or -Cv FILE:Cv"
                                                 : ""));
      });
    }
    take_file(*part, {file.inner(name), part->name});
  }
  if (second_order && !has_option("-damping")) take_damping(file, parts);
  if (!second_order && !has_option("-E")) take_mass(file, parts);
  if (!has_option("-C") && parts.C.file && parts.damping.file &&
      parts.C.file->location().path == parts.damping.file->location().path &&
      parts.C.file->location().name == parts.damping.file->location().name)
    refuse(parts.C.label(), ": this is the damping. Give the outputs with -C or -Cv");
}

}  // namespace

Index Part::rows() const { return file ? file->rows() : built_in_extent(*this, true); }

Index Part::cols() const { return file ? file->cols() : built_in_extent(*this, false); }

std::string Part::label() const {
  return file ? file->label() : "-model " + text_option("-model").value_or("");
}

void Part::drop() {
  file.reset();
  built_in = nullptr;
  pencil_order = 0;
}

bool ModelParts::weighs_whole_state() const {
  const auto counts = [](const Part& part) {
    return part.given() || !part.keyword.empty() || part.multiple.value_or(0) != 0;
  };
  return counts(state_weight) || counts(terminal_weight);
}

bool model_is_given() {
  return std::ranges::any_of(
      std::array{"-input", "-model", "-A", "-B", "-C", "-E", "-G", "-M", "-K", "-damping", "-Cv",
                 "-A_terms", "-B_terms", "-C_terms", "-K_terms", "-damping_terms", "-A_samples"},
      has_option);
}

Model chosen_built_in_model(MPI_Comm comm) {
  const std::optional<std::string> name = text_option("-model");
  if (!name) {
    for (const char* option : {"-model_grid", "-model_z0_columns", "-model_seed"}) {
      if (has_option(option))
        refuse(option, " belongs to a built-in model, but -model is not given");
    }
    return {};
  }
  if (has_option("-input")) refuse("-input and -model both give the system; give one of them");
  ModelSettings settings{*name};
  settings.grid = integer_option("-model_grid").value_or(settings.grid);
  settings.seed = integer_option("-model_seed").value_or(settings.seed);
  if (const std::optional<int> columns = integer_option("-model_z0_columns")) {
    if (*columns < 0) refuse("-model_z0_columns must be 0 or more, not ", *columns);
    settings.z0_columns = *columns;
  }
  return built_in_model(comm, settings);
}

ModelParts open_model_parts(MPI_Comm comm, const Equation& built_in, Form form) {
  ModelParts parts;
  parts.A.built_in = built_in.A;
  parts.E.built_in = built_in.E;
  parts.B.built_in = built_in.B;
  parts.C.built_in = built_in.Ct;
  parts.M.built_in = built_in.M;
  parts.K.built_in = built_in.K;
  parts.damping.built_in = built_in.damping;
  if (built_in.pencil) parts.A.pencil_order = parts.B.rows();
  if (!has_option("-X0")) parts.Z0.built_in = built_in.Z0;

  input::Files files(comm);
  for (Part* part : {&parts.Q, &parts.R, &parts.N, &parts.D}) take_own_option(comm, *part, files);
  for (Part* part : parts.large()) take_own_option(comm, *part, files);
  parts.A_terms = open_terms(comm, "A", files);
  parts.B_terms = open_terms(comm, "B", files);
  parts.C_terms = open_terms(comm, "C", files);
  parts.K_terms = open_terms(comm, "K", files);
  parts.damping_terms = open_terms(comm, "damping", files);
  parts.A_samples = open_list("-A_samples", "A", files);
  parts.A_times = read_sample_times(comm);
  if (parts.A_samples.empty() != parts.A_times.empty())
    refuse("-A_samples and -A_times go together");
  if (parts.second_order() && (parts.A.given() || parts.E.given())) {
    refuse(
        "-M, -K, -damping and -Cv give a second-order model, in place of A and E. The mass "
        "matrix of a first-order model is -E");
  }
  if (const auto argument = text_option("-input")) {
    const Location model = files.open("-input", *argument).unwrapped();
    take_input(model, parts);
    parts.records = {model};
    const Location file = files.open("-input", model.path);
    if (!model.name.empty() && file.is_record() && !holds_model(file))
      parts.records.push_back(file);
  }

  const bool second_order = parts.second_order();
  for (const Part* part : {second_order ? &parts.M : &parts.A, second_order ? &parts.K : &parts.A,
                           &parts.B, &parts.C}) {
    if (part->given() || (part == &parts.C && (parts.Cv.given() || parts.weighs_whole_state())))
      continue;
    // A port that is merely forgotten must not turn a regulator into a Gramian.
    const bool quadratic = part == (form == Form::filter ? &parts.C : &parts.B);
    if (quadratic && has_option("-" + part->name)) continue;
    refuse("the matrix ", part->name, " is missing: give -input FILE, -model NAME, or all of ",
           second_order ? "-M, -K" : "-A", ", -B and -C",
           quadratic ? text(". For a Gramian, add -", part->name, " none") : "");
  }
  if (parts.Z0.given() && parts.X0.given())
    refuse("-Z0 and -X0 both give the initial value; give one of them");
  return parts;
}

}  // namespace pdre
