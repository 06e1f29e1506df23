#include "cli/model_parts.hpp"

#include <algorithm>
#include <cmath>
#include <filesystem>

#include "cli/command.hpp"
#include "core/check.hpp"
#include "core/mpi.hpp"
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

// MATLAB writes [] for a matrix that takes its default.
void take_file(Part& part, StoredMatrix matrix) {
  part.drop();
  warn_if_doubtful(matrix);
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
  if (*argument == "none" && (!is_required(part) || part.name == "C")) return part.drop();
  const std::optional<double> number = parse_real(*argument);
  if (number == 0.0 && (part.name == "N" || part.name == "D")) return;
  if (number == 0.0 && part.name == "damping") return part.drop();
  const bool weight = part.name == "Q" || part.name == "R", whole = part.name.ends_with("_weight");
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
  take_file(part, {files.open("-" + part.name, *argument), part.name});
}

// A file with one number for each term holds constants.
Terms read_coefficients(MPI_Comm comm, const std::string& option, std::size_t count,
                        input::Files& files) {
  const std::optional<std::string> argument = text_option(option);
  if (!argument) return {};
  if (parse_real(*argument) || is_number_list(comm, *argument))
    return {.constants = list_option(option).value()};
  StoredMatrix file(files.open(option, *argument), option.substr(1));
  file.keep_time_labels();
  Matrix table = file.to_matrix();
  if (table.empty()) refuse(file.label(), ": it holds no numbers");
  if (table.size() == count && std::min(table.rows(), table.cols()) == 1)
    return {.constants = entries_of(table)};
  return {.table = std::move(table)};
}

TermParts open_terms(MPI_Comm comm, const std::string& letter, input::Files& files) {
  const std::string option = text('-', letter, "_terms");
  TermParts terms;
  for (const std::string& argument : words_option(option)) {
    warn_if_doubtful(terms.matrices.emplace_back(Part{letter})
                         .file.emplace(files.open(option, argument), letter));
  }
  terms.coefficients =
      read_coefficients(comm, text('-', letter, "_coefficients"), terms.matrices.size(), files);
  return terms;
}

// Without `cols`, any number of columns but none fits.
bool has_size(const Location& file, const std::string& name, Index rows,
              std::optional<Index> cols) {
  bool fits = false;
  file.on_readers([&] {
    try {
      const input::SourcePtr matrix = file.node->member(name)->matrix();
      fits = matrix && matrix->shape().rows == rows &&
             (cols ? matrix->shape().cols == *cols : matrix->shape().cols > 0);
    } catch (const input::NotAMatrix&) {
      fits = false;
    }
  });
  return on_any_rank(file.comm, fits);
}

// The E or D of an -input file. Beside A, B and C, a small e or d may be anything at all, and
// counts only if it has the size for the role.
std::optional<StoredMatrix> optional_member(const Location& file, const std::string& role,
                                            Index rows, Index cols) {
  const std::string name = file.spelling(role);
  if (name.empty()) return std::nullopt;
  const bool spelled_alike = name == role || file.spelling("A") == "a";
  if (!spelled_alike && !has_size(file, name, rows, cols)) return std::nullopt;
  try {
    return StoredMatrix(file.inner(name), role);
  } catch (const InputError& error) {
    refuse(error.what(), ". To do without it, add -", role, " none");
  }
}

void refuse_nonzero_feedthrough(const Location& file, const ModelParts& parts) {
  // B and C may be lists that have yet to be turned to fit.
  const Index n = parts.leading().rows();
  const Part& C = parts.C.given() ? parts.C : parts.Cv;
  const Index outputs = !C.given() ? 0 : C.cols() == n ? C.rows() : C.cols();
  const Index inputs = parts.B.rows() == n ? parts.B.cols() : parts.B.rows();
  const std::optional<StoredMatrix> D = optional_member(file, "D", outputs, inputs);
  if (!D || D->is_zero()) return;
  const std::string label = D->label();
  refuse(label, ": the feedthrough D is not zero, and -input takes only A, B, C and E. Add -D",
         label.substr(file.option.size()), " to use it, or -D none to leave it out");
}

// The FILE:NAME of a variable that -input does not take, if it has the size.
std::optional<std::string> left_out(const Location& file, const std::string& role, Index rows,
                                    std::optional<Index> cols) {
  const std::string name = file.spelling(role);
  try {
    if (name.empty() || !has_size(file, name, rows, cols)) return std::nullopt;
  } catch (const InputError&) {
    return std::nullopt;  // A fault in a variable that is not used stops nothing.
  }
  return text(file.path, ':', file.name, file.name.empty() ? "" : ".", name);
}

// Finite-element codes call the mass matrix M, and flow codes the gradient G.
void warn_of_left_out_matrices(const Location& file, const ModelParts& parts) {
  const Index n = parts.leading().rows();
  if (parts.second_order()) {
    if (has_option("-Cv") || file.spelling("Cv").empty()) return;
    return complain(file.comm,
                    text("warning: ", file.label(), ": Cv is left out. Add -Cv ",
                         file.inner(file.spelling("Cv")).label().substr(file.option.size() + 1),
                         " if it gives outputs of the velocities, or -Cv none if not"));
  }
  const bool mass_is_settled = parts.E.given() || has_option("-E");
  if (const auto M = mass_is_settled ? std::nullopt : left_out(file, "M", n, n)) {
    complain(file.comm, text("warning: ", file.label(), ": M is left out, and E is the identity. ",
                             "Add -E ", *M, " if it is the mass matrix, or -E none if not"));
  }
  if (const auto G = has_option("-G") ? std::nullopt : left_out(file, "G", n, std::nullopt)) {
    complain(file.comm, text("warning: ", file.label(), ": G is left out. Add -G ", *G,
                             " if it is the constraint G^T x = 0, or -G none if not"));
  }
}

// Says whether it was the file's D, which is then no feedthrough.
bool take_damping(const Location& file, ModelParts& parts) {
  const Index n = parts.M.rows();
  const auto d = left_out(file, "D", n, n), e = left_out(file, "E", n, n);
  if (has_option("-damping")) return d.has_value();
  if (d && e)
    refuse(file.label(), ": D and E both have the size of a damping. Name it with -damping");
  if (d || e) {
    take_file(parts.damping, {file.inner(file.spelling(d ? "D" : "E")), "damping"});
  } else {
    complain(file.comm, text("warning: ", file.label(),
                             ": no D or E has the size of M, so the model is undamped. Add "
                             "-damping FILE:NAME, or -damping none"));
  }
  return d.has_value();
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
  if (!has_option("-C") && (has("C") || !outputs_optional)) wanted.push_back(&parts.C);
  for (Part* part : wanted) {
    if (part->given()) continue;
    const std::string name = file.spelling(part->name);
    if (name.empty()) {
      file.on_readers([&] {
        input::refuse_missing(
            *file.node, part->name,
            text(". Add -", part->name, " FILE[:NAME]",
                 part == &parts.A ? ", or name a struct or group as in -input FILE:NAME" : ""));
      });
    }
    take_file(*part, {file.inner(name), part->name});
  }
  const bool d_is_damping = second_order && take_damping(file, parts);
  if (!has_option("-E") && !second_order) {
    if (auto E = optional_member(file, "E", parts.A.rows(), parts.A.cols()))
      take_file(parts.E, std::move(*E));
  }
  if (!has_option("-D") && !d_is_damping) refuse_nonzero_feedthrough(file, parts);
  warn_of_left_out_matrices(file, parts);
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

void warn_if_doubtful(const StoredMatrix& matrix) {
  if (matrix.warning().empty()) return;
  complain(matrix.comm(), text("warning: ", matrix.label(), ": ", matrix.warning()));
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

ModelParts open_model_parts(MPI_Comm comm, const Equation& built_in) {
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
  for (Part* part : {&parts.Q, &parts.R, &parts.N, &parts.D, &parts.B, &parts.C, &parts.Z0,
                     &parts.A, &parts.E, &parts.X0, &parts.G, &parts.M, &parts.K, &parts.damping,
                     &parts.Cv, &parts.state_weight, &parts.terminal_weight}) {
    take_own_option(comm, *part, files);
  }
  parts.A_terms = open_terms(comm, "A", files);
  parts.B_terms = open_terms(comm, "B", files);
  parts.C_terms = open_terms(comm, "C", files);
  if (parts.second_order() && (parts.A.given() || parts.E.given())) {
    refuse(
        "-M, -K, -damping and -Cv give a second-order model, in place of A and E. The mass "
        "matrix of a first-order model is -E");
  }
  if (const auto argument = text_option("-input"))
    take_input(files.open("-input", *argument).unwrapped(), parts);

  const bool second_order = parts.second_order();
  for (const Part* part : {second_order ? &parts.M : &parts.A, second_order ? &parts.K : &parts.A,
                           &parts.B, &parts.C}) {
    if (part->given() || (part == &parts.C && (parts.Cv.given() || parts.weighs_whole_state())))
      continue;
    refuse("the matrix ", part->name, " is missing: give -input FILE, -model NAME, or all of ",
           second_order ? "-M, -K" : "-A", ", -B and -C");
  }
  if (parts.Z0.given() && parts.X0.given())
    refuse("-Z0 and -X0 both give the initial value; give one of them");
  return parts;
}

}  // namespace pdre
