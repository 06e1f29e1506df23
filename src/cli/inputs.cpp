#include "cli/inputs.hpp"

#include <algorithm>

#include "cli/command.hpp"
#include "cli/left_out.hpp"
#include "cli/model_parts.hpp"
#include "cli/tables.hpp"
#include "cli/triangles.hpp"
#include "core/check.hpp"
#include "core/mpi.hpp"
#include "problem/capacity.hpp"
#include "problem/option_values.hpp"
#include "problem/weights.hpp"

namespace pdre {
namespace {

using input::Index;
using input::refuse;
using input::StoredMatrix;

constexpr Index kAny = -1;

std::string size_text(Index rows, Index cols) { return text(rows, "x", cols); }

// Turns a list of numbers to fit, and refuses any other mismatch.
void require_size(Part& part, Index rows, Index cols, const std::string& reason) {
  const auto fits = [&](Index height, Index width) {
    return (rows == kAny || height == rows) && (cols == kAny || width == cols);
  };
  if (part.file) settle_table(*part.file, fits);
  if (!part.given() || fits(part.rows(), part.cols())) return;
  const bool transpose_fits = fits(part.cols(), part.rows());
  if (transpose_fits && part.file && part.file->unoriented()) return part.file->turn();
  const std::string wanted = rows == kAny   ? text("have ", cols, " columns")
                             : cols == kAny ? text("have ", rows, " rows")
                                            : "be " + size_text(rows, cols);
  const bool unasked = part.name == "E" && !has_option("-E");
  const bool like_factor = part.name == "X0" && (part.rows() == rows || part.cols() == rows);
  refuse(part.label(), ": ", part.name, " is ", size_text(part.rows(), part.cols()), " but must ",
         wanted, ", as ", reason, transpose_fits ? "; its transpose would fit" : "",
         unasked ? ". To do without it, add -E none" : "",
         like_factor ? ". Give a factor of X0 with -Z0, or the plant's initial state with -lqr_x0"
                     : "");
}

std::string size_and_source(const Part& part) {
  return text(part.name, " is ", size_text(part.rows(), part.cols()), " (", part.label(), ")");
}

void require_state_sizes(ModelParts& parts) {
  Part& leading = parts.second_order() ? parts.M : parts.A;
  if (leading.file) settle_table(*leading.file, std::equal_to());
  const Index n = leading.rows(), states = parts.states();
  if (n != leading.cols() || n == 0) {
    refuse(leading.label(), ": ", leading.name, " is ", size_text(n, leading.cols()),
           " but must be square and not empty");
  }
  const std::string reason = size_and_source(leading);
  const std::string of_state = reason + (parts.second_order() ? " and the state is [q; q']" : "");
  for (Part* square : {&parts.E, &parts.K, &parts.damping}) require_size(*square, n, n, reason);
  for (Part* square :
       {&parts.X0, &parts.state_weight, &parts.terminal_weight, &parts.initial_covariance})
    require_size(*square, states, states, of_state);
  for (Part* tall : {&parts.B, &parts.Bw, &parts.G}) require_size(*tall, n, kAny, reason);
  require_size(parts.Z0, states, kAny, of_state);
  for (Part* wide : {&parts.C, &parts.Cv}) require_size(*wide, kAny, n, reason);
  require_size(parts.Cz, kAny, parts.Cz.given() && parts.Cz.cols() == states ? states : n,
               of_state);
  if (parts.C.given()) require_size(parts.Cv, parts.C.rows(), n, size_and_source(parts.C));
  for (auto* squares : {&parts.A_terms.matrices, &parts.K_terms.matrices,
                        &parts.damping_terms.matrices, &parts.A_samples}) {
    for (Part& term : *squares) require_size(term, n, n, reason);
  }
  for (Part& term : parts.B_terms.matrices)
    require_size(term, n, parts.B.cols(), size_and_source(parts.B));
  const Part& outputs = parts.outputs();
  for (Part& term : parts.C_terms.matrices) {
    require_size(term, outputs.rows(), n,
                 outputs.given() ? size_and_source(outputs) : "there is no C");
  }
}

// The Problem would refuse them too, but only after they have been read.
void require_few_ports(const ModelParts& parts) {
  const Part& wider = parts.B.cols() > parts.outputs().rows() ? parts.B : parts.outputs();
  input::at_place([&] { return wider.label(); },
                  [&] {
                    pdre::require_few_ports(static_cast<PetscInt>(parts.B.cols()),
                                            static_cast<PetscInt>(parts.outputs().rows()));
                  });
}

// Each output is a column of every block of the basis.
std::string advice_on_many_outputs(const ModelParts& parts, Form form) {
  constexpr Index kMany = 200;
  const bool filter = form == Form::filter;
  const Index count = filter ? parts.B.cols() : parts.outputs().rows();
  if (count <= kMany) return {};
  return text(count, filter ? " noise inputs" : " outputs",
              " make a very large basis. For the gain alone, give ", filter ? "BQB'" : "C'QC",
              " as -state_weight, which may have any rank");
}

// One row or column stands for the diagonal.
bool is_diagonal_in_file(const Part& weight, Index order) {
  return weight.file && order > 1 && std::min(weight.rows(), weight.cols()) == 1 &&
         std::max(weight.rows(), weight.cols()) == order;
}

Fits square_or_diagonal(Index order) {
  return [=](Index rows, Index cols) {
    return std::max(rows, cols) == order && (rows == cols || std::min(rows, cols) == 1);
  };
}

void require_weight_size(Part& weight, Index order, const std::string& reason) {
  if (!weight.diagonal.empty() && std::ssize(weight.diagonal) != order) {
    refuse(with_source_file(text(weight.name, " has ", weight.diagonal.size(),
                                 " diagonal entries but must have ", order, ", as ", reason)));
  }
  if (weight.file) settle_table(*weight.file, square_or_diagonal(order));
  if (!is_diagonal_in_file(weight, order)) require_size(weight, order, order, reason);
}

void require_weight_sizes(ModelParts& parts, Form form) {
  const Index inputs = parts.B.cols(), outputs = parts.outputs().rows();
  const bool filter = form == Form::filter;
  const std::string of_b = size_and_source(parts.B), of_c = parts.outputs().given()
                                                                ? size_and_source(parts.outputs())
                                                                : "there is no C";
  const std::string in_form = filter ? " and this is the filter form" : "";
  const Index weighed = parts.Cz.given() ? parts.Cz.rows() : outputs;
  const std::string of_weighed = parts.Cz.given() ? size_and_source(parts.Cz) : of_c;
  require_weight_size(filter ? parts.R : parts.Q, weighed, of_weighed + in_form);
  require_weight_size(filter ? parts.Q : parts.R, parts.inputs().cols(),
                      size_and_source(parts.inputs()) + in_form);
  for (Part* coupling : {&parts.N, &parts.D}) {
    // MATLAB's ss takes the scalar 0 for a zero D of any size.
    const auto& file = coupling->file;
    if (file && file->rows() == 1 && file->cols() == 1 && file->is_zero()) coupling->drop();
  }
  require_size(parts.N, weighed, inputs, text(of_weighed, " and ", of_b));
  require_size(parts.D, outputs, inputs, text(of_c, " and ", of_b));
}

bool is_read_as_sparse(const Part& part) {
  if (part.name == "X0") return !part.file->mostly_filled();
  if (part.name == "G") return part.cols() > 1;  // One column may be a list that was turned.
  return !part.name.starts_with("B") && !part.name.starts_with("C") && part.name != "Z0";
}

void require_memory(const std::vector<Part*>& parts) {
  double bytes = 0;
  for (const Part* part : parts) {
    if (!part->file) continue;
    bytes += is_read_as_sparse(*part) ? part->file->sparse_bytes() : part->file->dense_bytes();
    part->file->require_memory(bytes);
  }
}

Matrix read_small(const Part& part) { return part.file ? part.file->to_matrix() : Matrix(); }

Matrix read_weight(const Part& part, int order) {
  std::vector<double> diagonal = part.diagonal;
  if (part.multiple) diagonal.assign(order, *part.multiple);
  if (is_diagonal_in_file(part, order)) {
    const Matrix list = read_small(part);
    diagonal.assign(list.data(), list.data() + list.size());
  }
  if (diagonal.empty()) return read_small(part);
  Matrix weight(order, order);
  for (int i = 0; i < order; ++i) weight(i, i) = diagonal[i];
  return weight;
}

// The Problem would find the same faults, but only after the large matrices have been read.
void read_weights(MPI_Comm comm, const ModelParts& parts, Equation& equation) {
  const auto outputs = static_cast<int>((parts.Cz.given() ? parts.Cz : parts.outputs()).rows()),
             inputs = static_cast<int>(parts.inputs().cols());
  const bool filter = equation.form == Form::filter;
  equation.Q = read_weight(parts.Q, filter ? inputs : outputs);
  equation.R = read_weight(parts.R, filter ? outputs : inputs);
  equation.N = read_small(parts.N);
  equation.D = read_small(parts.D);
  if (equation.Q.empty() && equation.R.empty()) return;
  on_root(comm, [&] {
    try {
      if (filter) {
        make_weights(inputs, outputs, equation.Q, equation.R, {}, {});
      } else {
        make_weights(outputs, inputs, equation.Q, equation.R, equation.N,
                     parts.Cz.given() ? Matrix() : equation.D);
      }
    } catch (const InputError& error) {
      refuse(with_source_file(error.what()));
    }
  });
}

// C and Cv are spread over the ranks as their transposes, which `wide_form` turns back.
Mat read_large(Part& part, const Layout& layout, Model& model, bool wide_form = false) {
  if (!part.file) return part.built_in;
  const bool sparse = is_read_as_sparse(part);
  Handle<Mat> matrix = sparse ? part.file->to_sparse(layout)
                              : to_mat(part.file->to_block(layout, part.name.starts_with("C")));
  if (sparse && part.name != "G" && chosen_triangles() == Triangles::symmetric &&
      is_triangle(matrix))
    matrix = part.file->to_sparse(layout, true);
  part.drop();  // Frees what the reader holds before the next matrix is read.
  if (!wide_form) return model.keep(std::move(matrix));
  Handle<Mat> wide;
  check(MatCreateTranspose(matrix, wide.out()));
  return model.keep(std::move(wide));
}

StateWeight read_state_weight(Part& part, const Layout& layout, Model& model) {
  return {read_large(part, layout, model), part.multiple.value_or(0),
          part.keyword == "mass" ? 1.0 : 0, part.keyword == "energy" ? 1.0 : 0};
}

// They take the place of those of a built-in model, and coefficients alone of its own.
void read_terms(TermParts& parts, const Layout& layout, Model& model, Terms& terms) {
  if (!parts.given()) return;
  const std::vector<Mat> built_in = std::exchange(terms, std::move(parts.coefficients)).matrices;
  for (Part& part : parts.matrices)
    terms.matrices.push_back(read_large(part, layout, model, part.name == "C"));
  if (parts.matrices.empty()) terms.matrices = built_in;
}

Layout state_layout(MPI_Comm comm, const ModelParts& parts) {
  for (const Mat square : {parts.A.built_in, parts.E.built_in, parts.M.built_in}) {
    if (square != nullptr) return Layout::of_rows(square);
  }
  return {comm, PETSC_DECIDE, static_cast<PetscInt>(parts.leading().rows())};
}

Part open_option(MPI_Comm comm, const std::string& option, const input::TableLimits& limits) {
  const std::optional<std::string> argument = text_option(option);
  if (!argument) refuse(option, " FILE[:NAME] is missing");
  const std::string name = option.substr(option.find_last_of("-_") + 1);
  return {name, StoredMatrix(input::Files(comm).open(option, *argument, limits), name)};
}

void warn_if_undamped(MPI_Comm comm, const ModelParts& parts) {
  if (parts.records.empty() || !parts.second_order() || parts.damping.given() ||
      has_option("-damping"))
    return;
  complain(comm, text("warning: ", parts.records.front().label(),
                      ": no D or E has the size of M, so the model is undamped. Add -damping "
                      "FILE:NAME, or -damping none"));
}

}  // namespace

Model load_model(MPI_Comm comm, const ModelUse& use) {
  const Form form = use.form;
  const bool triangles_are_settled = chosen_triangles().has_value();
  Model model = chosen_built_in_model(comm);
  ModelParts parts = open_model_parts(comm, model.equation, form);
  parts.noise_enters_by_Bw = use.noise_enters_by_Bw;
  require_state_sizes(parts);
  require_few_ports(parts);
  refuse_left_out_variables(parts, use);
  warn_if_undamped(comm, parts);
  parts.records.clear();  // A struct is held whole.
  const std::string advice = advice_on_many_outputs(parts, form);
  try {
    require_weight_sizes(parts, form);
    std::vector<Part*> large = parts.large();
    for (TermParts* terms :
         {&parts.A_terms, &parts.B_terms, &parts.C_terms, &parts.K_terms, &parts.damping_terms}) {
      for (Part& term : terms->matrices) large.push_back(&term);
    }
    for (Part& sample : parts.A_samples) large.push_back(&sample);
    require_memory(large);
  } catch (const InputError& error) {
    refuse(error.what(), advice.empty() ? "" : ". ", advice);
  }
  if (!advice.empty()) complain(comm, "warning: " + advice);

  Equation& equation = model.equation;
  equation.form = form;
  if (parts.A.file) equation.pencil = nullptr;
  const bool may_be_halves = !triangles_are_settled &&
                             (parts.A.file || parts.M.file || parts.K.file || parts.damping.file);
  read_weights(comm, parts, equation);
  const Layout layout = state_layout(comm, parts);
  const Layout states =
      parts.second_order() ? Layout(comm, PETSC_DECIDE, 2 * layout.size()) : layout;
  equation.B = read_large(parts.B, layout, model);
  equation.Ct = read_large(parts.C, layout, model);
  equation.Z0 = read_large(parts.Z0, states, model);
  equation.A = read_large(parts.A, layout, model);
  equation.E = read_large(parts.E, layout, model);
  equation.X0 = read_large(parts.X0, states, model);
  equation.G = read_large(parts.G, layout, model);
  equation.M = read_large(parts.M, layout, model);
  equation.K = read_large(parts.K, layout, model);
  equation.damping = read_large(parts.damping, layout, model);
  if (may_be_halves) {
    try {
      refuse_triangles(equation);
    } catch (const InputError& error) {
      refuse(with_source_file(error.what()));
    }
  }
  equation.Cv = read_large(parts.Cv, layout, model, true);
  equation.Bw = read_large(parts.Bw, layout, model);
  const bool has_state_size = parts.Cz.given() && parts.Cz.cols() == states.size();
  equation.Cz = read_large(parts.Cz, has_state_size ? states : layout, model, true);
  read_terms(parts.A_terms, layout, model, equation.A_terms);
  read_terms(parts.B_terms, layout, model, equation.B_terms);
  read_terms(parts.C_terms, layout, model, equation.C_terms);
  read_terms(parts.K_terms, layout, model, equation.K_terms);
  read_terms(parts.damping_terms, layout, model, equation.damping_terms);
  equation.A_samples.times = std::move(parts.A_times);
  for (Part& sample : parts.A_samples)
    equation.A_samples.matrices.push_back(read_large(sample, layout, model));
  equation.state_weight = read_state_weight(parts.state_weight, states, model);
  equation.terminal_weight = read_state_weight(parts.terminal_weight, states, model);
  equation.initial_covariance = read_state_weight(parts.initial_covariance, states, model);
  return model;
}

Block load_vector(const std::string& option, const Layout& layout) {
  Part part = open_option(layout.comm(), option, {.cols = 1});
  const Index n = layout.size();
  settle_table(*part.file, [&](Index rows, Index cols) {
    return rows * cols == n && std::min(rows, cols) == 1;
  });
  if (part.rows() == 1 && part.cols() == n) part.file->turn();
  require_size(part, n, kAny, text("the model has ", n, " states"));
  if (part.cols() != 1)
    refuse(part.label(), ": ", part.name, " has ", part.cols(), " columns but must be one vector");
  require_memory({&part});
  return part.file->to_block(layout);
}

Matrix load_weight(MPI_Comm comm, const std::string& option, int order) {
  Part part = open_option(comm, option, {order, order, order});
  if (part.rows() != 1 || part.cols() != 1)
    require_weight_size(part, order, "the model's inputs and outputs demand");
  return read_small(part);
}

std::string with_source_file(const std::string& message) {
  const std::string name = message.substr(0, message.find(' '));
  const auto is_one_of = [&](std::initializer_list<const char*> names) {
    return std::find(names.begin(), names.end(), name) != names.end();
  };
  if (!is_one_of({"A",
                  "B",
                  "C",
                  "E",
                  "Q",
                  "R",
                  "N",
                  "D",
                  "Z0",
                  "X0",
                  "G",
                  "M",
                  "K",
                  "damping",
                  "Cv",
                  "Bw",
                  "Cz",
                  "state_weight",
                  "terminal_weight",
                  "initial_covariance",
                  "A_terms",
                  "B_terms",
                  "C_terms",
                  "K_terms",
                  "damping_terms",
                  "K_coefficients",
                  "damping_coefficients",
                  "A_coefficients",
                  "B_coefficients",
                  "C_coefficients"}))
    return message;
  const bool own_option =
      has_option("-" + name) || !is_one_of({"A", "B", "C", "E", "M", "K", "damping"});
  const std::string option = own_option ? "-" + name : "-input";
  const std::optional<std::string> file = text_option(option);
  return file ? text(option, ' ', *file, ": ", message) : message;
}

}  // namespace pdre
