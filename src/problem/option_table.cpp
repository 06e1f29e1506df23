#include "problem/option_table.hpp"

#include <algorithm>
#include <cmath>

#include "core/text.hpp"
#include "pdre/error.hpp"
#include "problem/option_values.hpp"
#include "problem/problem_data.hpp"

namespace pdre {
namespace {

struct Range {
  const char* wording;
  bool (*contains)(double);
  /// Zero in the struct stands for the option left out. Nobody who types 0 means that.
  bool zero_is_unset = false;
};

bool is_positive(double x) { return x > 0 && std::isfinite(x); }
constexpr Range kPositive{"positive and finite", is_positive};
constexpr Range kPositiveIfSet{"positive and finite", is_positive, true};
constexpr Range kCount{"at least 1", is_positive};
constexpr Range kCountIfSet{"at least 1", is_positive, true};
constexpr Range kNotNegative{"zero or more", [](double x) { return x >= 0; }};
constexpr Range kFiniteNotNegative{"finite and zero or more",
                                   [](double x) { return x >= 0 && std::isfinite(x); }};
constexpr Range kFraction{"above 0 and below 1", [](double x) { return x > 0 && x < 1; }};
constexpr Range kBdfOrder{"1, 2 or 3", [](double x) { return x >= 1 && x <= 3; }};
constexpr Range kRosenbrockOrder{"1 or 2", [](double x) { return x == 1 || x == 2; }};

std::string unmet(const Range& range, double value) {
  return range.contains(value) ? "" : text(range.wording, ", not ", real_text(value));
}

std::string met(const Options& /*options*/) { return {}; }

template <class Number>
OptionEntry number(const char* name, const char* argument, Number Options::*field, Range range,
                   const char* help) {
  const auto unset = [=](const Options& o) { return range.zero_is_unset && o.*field == 0; };
  const auto read = [=](const std::string& option, Options& o) {
    if (!has_option(option)) return;
    o.*field = std::is_integral_v<Number> ? *integer_option(option) : *real_option(option);
    if (unset(o)) throw InputError(text(option, " must be ", unmet(range, 0)));
  };
  const auto show = [=](const Options& o) {
    if (unset(o)) return std::string();
    return std::is_integral_v<Number> ? text(o.*field) : real_text(o.*field);
  };
  const auto check = [=](const Options& o) { return unset(o) ? "" : unmet(range, o.*field); };
  return {name, argument, help, read, show, check};
}

OptionEntry list(const char* name, const char* argument, std::vector<double> Options::*field,
                 Range range, const char* help) {
  const auto read = [=](const std::string& option, Options& o) {
    o.*field = list_option(option).value_or(o.*field);
  };
  const auto show = [=](const Options& o) {
    std::vector<std::string> items((o.*field).size());
    std::transform((o.*field).begin(), (o.*field).end(), items.begin(), real_text);
    return joined(items, ",");
  };
  const auto check = [=](const Options& o) {
    const auto bad = std::find_if_not((o.*field).begin(), (o.*field).end(), range.contains);
    return bad == (o.*field).end() ? "" : unmet(range, *bad);
  };
  return {name, argument, help, read, show, check};
}

// The words stand in the order of the enumerators.
template <class Enum>
OptionEntry choice(const char* name, Enum Options::*field, const std::vector<std::string>& words,
                   const char* help) {
  const auto read = [=](const std::string& option, Options& o) {
    if (const auto index = choice_option(option, words)) o.*field = static_cast<Enum>(*index);
  };
  const auto show = [=](const Options& o) { return words.at(static_cast<int>(o.*field)); };
  const auto check = [=](const Options& o) {
    const bool known = static_cast<std::size_t>(o.*field) < words.size();
    return known ? "" : "one of " + joined(words, ", ");
  };
  return {name, joined(words, "|"), help, read, show, check};
}

OptionEntry flag(const char* name, bool Options::*field, const char* help) {
  const auto read = [=](const std::string& option, Options& o) {
    o.*field = flag_option(option).value_or(o.*field);
  };
  return {name, "", help, read, [=](const Options& o) { return o.*field ? "1" : ""; }, met};
}

OptionEntry file(const char* name, std::string Options::*field, const char* help) {
  const auto read = [=](const std::string& option, Options& o) {
    o.*field = text_option(option).value_or(o.*field);
  };
  return {name, "FILE", help, read, [=](const Options& o) { return o.*field; }, met};
}

using Idle = OptionEntry::Idle;

std::string setting(const Options& options, const std::string& words) {
  return text("-", options.prefix, "dre_", words);
}

Idle type_is(const std::vector<Type>& types, bool among = true) {
  return [=](const Options& o, const ProblemData& /*problem*/) {
    if ((std::ranges::count(types, o.type) > 0) != among) return std::string();
    const std::string type = std::ranges::find(option_table(), "type", &OptionEntry::name)->show(o);
    return "with " + setting(o, "type " + type);
  };
}

Idle type_is_not(const std::vector<Type>& types) { return type_is(types, false); }

std::string infinite_horizon(const Options& /*options*/, const ProblemData& problem) {
  return std::isinf(problem.final_time) ? "with an infinite horizon" : "";
}

std::string own_solvers(const Options& /*options*/, const ProblemData& problem) {
  return problem.source.pencil ? "with a model that brings its own solvers" : "";
}

// The time steppers solve with A − σE whatever their basis.
std::string products_only(const Options& o, const ProblemData& /*problem*/) {
  const bool idle = o.type == Type::projection && o.basis == Basis::polynomial;
  return idle ? "with " + setting(o, "basis polynomial") : "";
}

std::string times_given(const Options& o, const ProblemData& /*problem*/) {
  return o.times.empty() ? "" : "with " + setting(o, "times");
}

std::string stops_by_error(const Options& o, const ProblemData& /*problem*/) {
  return o.stop == Stop::residual ? "" : "without " + setting(o, "stop residual");
}

std::string exact_flow(const Options& o, const ProblemData& problem) {
  if (problem.axis.period > 0 || problem.terms.any()) return "for this kind of problem";
  const bool exact = o.type == Type::projection && o.integrator == Integrator::exact;
  return exact ? "without " + setting(o, "integrator bdf") : "";
}

std::string no_checkpoint(const Options& o, const ProblemData& /*problem*/) {
  return o.checkpoint.empty() ? "without " + setting(o, "checkpoint") : "";
}

}  // namespace

OptionEntry OptionEntry::unless(Idle circumstance) && {
  idle.push_back(std::move(circumstance));
  return std::move(*this);
}

const std::vector<OptionEntry>& option_table() {
  static const Idle no_projection = type_is_not({Type::projection}), dense = type_is({Type::dense}),
                    no_krylov_space = type_is({Type::bdf_adi, Type::rosenbrock, Type::dense});
  static const std::vector<OptionEntry> table{
      number("steps", "N", &Options::steps, kCount, "Store the solution at iT/N, i = 0..N")
          .unless(infinite_horizon)
          .unless(times_given),
      list("times", "T1,T2,...", &Options::times, kFiniteNotNegative,
           "Store it at 0, these times and T instead"),
      number("rtol", "TOL", &Options::rtol, kFraction, "Relative error of X(t) and X(t)B"),
      flag("all_times", &Options::all_times,
           "Hold it before the first stored time too; 0 is quicker")
          .unless(no_projection)
          .unless(infinite_horizon),
      choice("stop", &Options::stop, {"error", "residual"},
             "Stop by that error, or by the residual at T")
          .unless(no_projection),
      number("atol", "TOL", &Options::atol, kPositive, "Residual norm for -dre_stop residual")
          .unless(no_projection)
          .unless(stops_by_error),
      number("max_it", "N", &Options::max_it, kCountIfSet, "Limit on the Krylov steps")
          .unless(dense),
      number("max_columns", "N", &Options::max_columns, kCount, "Limit on the size of the basis")
          .unless(type_is({Type::bdf_adi, Type::rosenbrock})),
      choice("type", &Options::type,
             {"projection", "bdf_newton", "bdf_adi", "splitting", "dense", "rosenbrock"},
             "The solver"),
      choice("basis", &Options::basis, {"auto", "extended", "rational", "polynomial"},
             "The Krylov space")
          .unless(no_krylov_space),
      list("poles", "S1,S2,...", &Options::poles, kNotNegative,
           "Poles of the rational basis, if not the solver's choice")
          .unless(no_krylov_space),
      number("max_factorizations", "N", &Options::max_factorizations, kCountIfSet,
             "Limit on the factorizations held at one time")
          .unless(dense)
          .unless(products_only),
      number("solver_ranks", "N", &Options::solver_ranks, kCountIfSet,
             "Ranks that share the linear solver of one pole")
          .unless(dense)
          .unless(own_solvers)
          .unless(products_only),
      choice("integrator", &Options::integrator, {"exact", "bdf"}, "For the reduced equation")
          .unless(no_projection),
      number("bdf_order", "P", &Options::bdf_order, kBdfOrder, "Order of BDF, 1 to 3")
          .unless(type_is_not({Type::projection, Type::bdf_newton, Type::bdf_adi}))
          .unless(exact_flow),
      number("rosenbrock_order", "P", &Options::rosenbrock_order, kRosenbrockOrder,
             "Order of the Rosenbrock method, 1 or 2")
          .unless(type_is_not({Type::rosenbrock})),
      number("dt", "H", &Options::dt, kPositiveIfSet,
             "Step of the time steppers, if not chosen for -dre_rtol")
          .unless(exact_flow),
      file("checkpoint", &Options::checkpoint, "Keep a checkpoint in this file"),
      number("checkpoint_interval", "SECONDS", &Options::checkpoint_interval, kNotNegative,
             "Time between checkpoints")
          .unless(no_checkpoint),
      flag("resume", &Options::resume, "Continue from the checkpoint, if there is one"),
      number("wall_time", "SECONDS", &Options::wall_time, kNotNegative,
             "Checkpoint and stop after this long; 0 is never"),
      flag("monitor", &Options::monitor, "Show the error and how far it is from the tolerance"),
      flag("view", &Options::view, "Print the settings and the method used"),
      flag("converged_reason", &Options::converged_reason, "Print why the solve ended")};
  return table;
}

std::vector<std::string> idle_option_notes(const Options& options, const ProblemData& problem) {
  std::vector<std::string> notes;
  for (const OptionEntry& entry : option_table()) {
    const std::string option = setting(options, entry.name);
    for (const Idle& idle : entry.idle) {
      const std::string circumstance = idle(options, problem);
      if (circumstance.empty()) continue;
      if (entry.show(options) != entry.show(Options()) || has_option(option))
        notes.push_back(text(option, " has no effect ", circumstance));
      break;
    }
  }
  return notes;
}

void check_options(const Options& options) {
  const std::string stem = "-" + options.prefix + "dre_";
  for (const OptionEntry& entry : option_table()) {
    const std::string wanted = entry.unmet(options);
    if (!wanted.empty()) throw InputError(text(stem, entry.name, " must be ", wanted));
  }
  if (options.resume && options.checkpoint.empty()) {
    throw InputError(text(stem, "resume needs ", stem, "checkpoint FILE"));
  }
  if (options.wall_time > 0 && options.checkpoint.empty()) {
    throw InputError(text(stem, "wall_time needs ", stem, "checkpoint FILE, or the work is lost"));
  }
  if (!options.poles.empty() &&
      (options.basis == Basis::extended || options.basis == Basis::polynomial)) {
    throw InputError(text(stem, "poles needs ", stem, "basis rational"));
  }
}

}  // namespace pdre
