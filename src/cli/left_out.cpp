#include "cli/left_out.hpp"

#include <algorithm>
#include <filesystem>

#include "cli/help.hpp"
#include "cli/tables.hpp"
#include "core/mpi.hpp"
#include "problem/option_values.hpp"

namespace pdre {
namespace {

using input::Index;
using input::Location;
using input::StoredMatrix;
using Words = std::vector<std::string>;

struct Role {
  Words names;  ///< In lower case, without underscores.
  std::string meaning;
  Fits fits;
  std::string option;  ///< Takes the variable. Empty if pdre has no use for it in this model.
  Words settled_by;    ///< Options of which any one decides. The first takes `none`.
  bool identity_by_default = false;
  Fits loosely = {};      ///< Sizes that count too, unless the name is a small letter beside A.
  std::string with = {};  ///< What else `option` needs.
};

std::string plain(std::string name) {
  std::erase(name, '_');
  return lower_case(name);
}

Fits exactly(Index height, Index width) {
  return [=](Index rows, Index cols) { return rows == height && cols == width; };
}

Fits with_rows(Index height) {
  return [=](Index rows, Index /*cols*/) { return rows == height; };
}

// The matrix or its diagonal, or loosely a multiple of the identity.
Role weight(const std::string& option, Words names, const std::string& meaning, Index order) {
  const Fits fits = [=](Index rows, Index cols) {
    return rows == order && (cols == order || cols == 1);
  };
  return {
      std::move(names), meaning, fits, option, {option}, true, order > 0 ? exactly(1, 1) : nullptr};
}

void add_weights(const ModelParts& parts, Form form, std::vector<Role>& roles) {
  const Index inputs = parts.inputs().cols(), states = parts.states(),
              outputs = (parts.Cz.given() ? parts.Cz : parts.outputs()).rows();
  const Fits square = exactly(states, states);
  if (form == Form::filter) {
    roles.insert(
        roles.end(),
        {weight("-Q", {"q", "qn"}, "the process noise", inputs),
         weight("-R", {"r", "rn"}, "the measurement noise", outputs),
         {{"n", "nn"}, "a correlation of the noises", exactly(inputs, outputs), "", {"-N"}}});
  } else {
    roles.insert(roles.end(),
                 {weight("-Q", {"q"}, "the weight of the outputs", outputs),
                  weight("-R", {"r"}, "the weight of the inputs", inputs),
                  {{"n"}, "the cross weight", exactly(outputs, inputs), "-N", {"-N"}},
                  {{"n"}, "a cross weight of the state", exactly(states, inputs), "", {"-N"}}});
  }
  // As MATLAB's lqr takes it.
  roles.push_back({{"q"},
                   "a weight on the state",
                   square,
                   "-state_weight",
                   {"-Q", "-state_weight"},
                   false,
                   nullptr,
                   " -Q 0"});
}

void add_initial_values(Index states, std::vector<Role>& roles) {
  const Fits square = exactly(states, states);
  roles.insert(
      roles.end(),
      {{{"z0"}, "a factor of X0", with_rows(states), "-Z0", {"-Z0", "-X0"}},
       {{"x0", "p0"}, "the initial value", square, "-X0", {"-X0", "-Z0", "-initial_covariance"}},
       {{"initialcovariance"},
        "the covariance of x(0)",
        square,
        "-initial_covariance",
        {"-initial_covariance", "-X0", "-Z0"}},
       {{"terminalweight", "qf"},
        "the terminal weight",
        square,
        "-terminal_weight",
        {"-terminal_weight", "-X0", "-Z0"}}});
}

void add_own_ports(const ModelParts& parts, std::vector<Role>& roles) {
  const Index n = parts.leading().rows(), states = parts.states();
  const Fits wide = [=](Index /*rows*/, Index cols) { return cols == n || cols == states; };
  roles.insert(roles.end(), {{{"bw"}, "the disturbance inputs", with_rows(n), "-Bw", {"-Bw"}},
                             {{"cz"}, "the performance outputs", wide, "-Cz", {"-Cz"}}});
}

// Finite-element codes call the mass matrix M and the damping C, and flow codes the gradient G.
void add_structure(const ModelParts& parts, std::vector<Role>& roles) {
  const Index n = parts.leading().rows(), outputs = parts.outputs().rows();
  const bool second = parts.second_order();
  const Fits square = exactly(n, n);
  const Fits like_c = [=](Index rows, Index cols) {
    return cols == n && (outputs == 0 || rows == outputs);
  };
  const Fits no_damping = [=](Index rows, Index cols) { return !second || !square(rows, cols); };
  const Fits like_d = [=, inputs = parts.B.cols()](Index rows, Index cols) {
    return rows == outputs && cols == inputs && no_damping(rows, cols);
  };
  roles.insert(roles.end(),
               {{{"d"}, "the feedthrough", like_d, "-D", {"-D"}, false, no_damping},
                {{"g"},
                 second ? "constraints or a gyroscopic term" : "constraints G^T x = 0",
                 with_rows(n),
                 second ? "" : "-G",
                 {"-G"}},
                {{"cv"}, "outputs of the velocities", like_c, second ? "-Cv" : "", {"-Cv"}},
                {{"stateweight"},
                 "a weight on the state",
                 exactly(parts.states(), parts.states()),
                 "-state_weight",
                 {"-state_weight"}}});
  if (!second && !parts.E.given())
    roles.push_back({{"m", "mass", "e"}, "the mass matrix", square, "-E", {"-E", "-M"}, true});
  if (second && !parts.C.given())
    roles.push_back({{"cp"}, "outputs of the positions", like_c, "-C", {"-C"}});
  if (second && !parts.damping.given())
    roles.push_back(
        {{"c", "d", "damp", "damping"}, "the damping", square, "-damping", {"-damping"}});
}

// A square matrix may be stored as its diagonal or as a multiple of the identity, which its option
// does not take. A list X0 is rather the plant's initial state, and a number M any mass at all.
void add_short_forms(Index states, std::vector<Role>& roles) {
  for (Role role : std::vector(roles)) {
    const bool mass = role.option == "-E";
    if (!mass && role.option != "-X0" && !role.option.ends_with("_weight")) continue;
    role.meaning +=
        text(", which ", role.option, " takes as a full ", states, "x", states, " matrix");
    role.option.clear();
    for (const std::string& name : Words(role.names)) {
      role.names = {name};
      role.loosely = [=](Index rows, Index cols) {
        if (rows == 1 && cols == 1) return !mass;
        return std::min(rows, cols) == 1 && std::max(rows, cols) == states && name != "x0";
      };
      roles.push_back(role);
    }
  }
}

std::vector<Role> open_roles(const ModelParts& parts, const ModelUse& use) {
  std::vector<Role> roles;
  if (!use.has_weights) add_weights(parts, use.form, roles);
  if (use.finite_horizon) add_initial_values(parts.states(), roles);
  if (use.noise_enters_by_Bw)
    roles.push_back({{"bw"}, "the inputs of the noise", with_rows(parts.B.rows()), "-Bw", {"-Bw"}});
  if (use.has_own_ports) add_own_ports(parts, roles);
  add_structure(parts, roles);
  add_short_forms(parts.states(), roles);
  return roles;
}

// As by -E FILE:M or -lqg_process_noise FILE:Q.
bool is_named_by_an_option(const Location& variable) {
  const auto normal = [](std::string name) {
    std::ranges::replace(name, '/', '.');
    return lower_case(name.erase(0, name.find_first_not_of('.')));
  };
  const auto names_it = [&](const std::string& argument) {
    const input::FileAndName named = input::split_argument(argument);
    std::error_code ignored;
    return normal(named.name) == normal(variable.name) &&
           std::filesystem::equivalent(named.path, variable.path, ignored);
  };
  return from_root(variable.comm, [&] {
    return std::ranges::any_of(command_options(), [&](const CommandOption& option) {
      if (option.argument == "F1,F2,...")
        return std::ranges::any_of(words_option(option.name), names_it);
      return option.argument == "FILE[:NAME]" && names_it(text_option(option.name).value_or(""));
    });
  });
}

// Nothing for text, a struct and the like. A damaged variable is refused, as is any such D.
std::optional<StoredMatrix> matrix_named(const Location& record, const std::string& name) {
  if (name == "D") {
    const Location variable = record.inner(name);
    return is_named_by_an_option(variable) ? std::nullopt
                                           : std::optional(StoredMatrix(variable, name));
  }
  Location variable = record;
  variable.name = record.name.empty() ? name : text(record.name, '.', name);
  bool is_matrix = false;
  variable.on_readers([&] {
    try {
      variable.node = record.node->member(name);
      is_matrix = variable.node->matrix() != nullptr;
    } catch (const input::NotAMatrix&) {
      is_matrix = false;
    }
  });
  if (!on_any_rank(record.comm, is_matrix) || is_named_by_an_option(variable)) return std::nullopt;
  return StoredMatrix(variable, name);
}

class Search {
 public:
  Search(const ModelParts& parts, const ModelUse& use)
      : parts_(parts),
        roles_(open_roles(parts, use)),
        time_is_settled_(use.has_sample_time || has_option("-dre_discrete") ||
                         has_option("-dre_sample_time")) {}

  void look_in(const Location& record) {
    for (const std::string& name : record.names()) {
      judge_terms(name);
      const bool is_time = is_open_sample_time(name);
      const auto open = std::ranges::find_if(
          roles_, [&](const Role& role) { return is_called(role, name) && is_open(role); });
      if (!is_time && open == roles_.end()) continue;
      try {
        const std::optional<StoredMatrix> matrix = matrix_named(record, name);
        if (!matrix || matrix->rows() == 0 || matrix->cols() == 0) continue;
        if (!is_time) {
          judge(*matrix, name,
                name.size() > 2 || name != lower_case(name) || record.spelling("A") == "a");
        } else if (is_scalar(*matrix)) {
          judge_sample_time(name, matrix->to_matrix()(0, 0));
        }
      } catch (const InputError& error) {
        input::refuse(error.what(), ". To do without it, add ",
                      is_time ? "-dre_discrete 0" : open->settled_by.front() + " none");
      }
    }
    std::string attribute;
    double value = 0;
    record.on_readers([&] {
      if (time_is_settled_) return;
      for (const auto& entry : record.node->attributes()) {
        if (is_open_sample_time(entry.first)) std::tie(attribute, value) = entry;
      }
    });
    broadcast(record.comm, attribute);
    broadcast(record.comm, value);
    judge_sample_time(attribute, value);
  }

  const Words& findings() const { return findings_; }

 private:
  static bool is_scalar(const StoredMatrix& a) { return a.rows() == 1 && a.cols() == 1; }
  static bool is_called(const Role& role, const std::string& name) {
    return std::ranges::count(role.names, plain(name)) > 0;
  }
  static bool is_open(const Role& role) {
    return std::ranges::none_of(role.settled_by, has_option);
  }

  bool is_open_sample_time(const std::string& name) const {
    const Words names{"ts", "dt", "tsample", "sampletime", "samplingtime", "samplingperiod"};
    return !time_is_settled_ && std::ranges::count(names, plain(name)) > 0;
  }

  // A cell array, a stack or one matrix: only the name tells.
  void judge_terms(const std::string& name) {
    for (const std::string option :
         {"-A_terms", "-B_terms", "-C_terms", "-K_terms", "-damping_terms", "-A_samples"}) {
      if (plain(name) != plain(option.substr(1)) || has_option(option)) continue;
      findings_.push_back(text(name, " is not used. Add ", option, " FILE:NAME,... with ",
                               option.substr(0, option.find('_')),
                               option == "-A_samples" ? "_times" : "_coefficients",
                               " to use it, or ", option, " none to leave it out"));
    }
  }

  // MATLAB marks a discrete model without a known period by -1, and a continuous one by 0.
  void judge_sample_time(const std::string& name, double period) {
    if (period == 0) return;
    findings_.push_back(text(name, " = ", real_text(period),
                             " may be a sample time. Add -dre_discrete if the model is ",
                             "discrete, ",
                             period > 0 ? text("-dre_sample_time ", real_text(period),
                                               " to hold the input of a ", "continuous one, ")
                                        : "",
                             "or -dre_discrete 0 to leave it out"));
  }

  void judge(const StoredMatrix& matrix, const std::string& name, bool spelled_like_a) {
    const Index rows = matrix.rows(), cols = matrix.cols();
    const auto role = std::ranges::find_if(roles_, [&](const Role& candidate) {
      return is_called(candidate, name) &&
             (candidate.fits(rows, cols) ||
              (std::min(rows, cols) == 1 && candidate.fits(cols, rows)) ||
              (spelled_like_a && candidate.loosely && candidate.loosely(rows, cols)));
    });
    if (role == roles_.end() || !is_open(*role)) return;
    if (role->identity_by_default ? matrix.is_identity() : matrix.is_zero()) return;
    const Location& place = matrix.location();
    std::string argument = text(place.path, ':', place.name);
    if (is_scalar(matrix)) {
      const double number = matrix.to_matrix()(0, 0);
      if (plain(name) == "n" && number == static_cast<double>(parts_.leading().rows())) return;
      if (role->option == "-Q" || role->option == "-R") argument = real_text(number);
    }
    findings_.push_back(text(name, " may be ", role->meaning, ", and is not used. Add ",
                             role->option.empty()
                                 ? ""
                                 : text(role->option, ' ', argument, role->with, " to use it, or "),
                             role->settled_by.front(), " none to leave it out"));
  }

  const ModelParts& parts_;
  std::vector<Role> roles_;
  bool time_is_settled_;
  Words findings_;
};

}  // namespace

void refuse_left_out_variables(const ModelParts& parts, const ModelUse& use) {
  Search search(parts, use);
  for (const Location& record : parts.records) search.look_in(record);
  if (!search.findings().empty())
    input::refuse(parts.records.front().label(), ": ", joined(search.findings(), ". "));
}

}  // namespace pdre
