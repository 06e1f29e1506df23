#pragma once

#include <functional>
#include <string>
#include <vector>

#include "pdre/options.hpp"

namespace pdre {

struct ProblemData;

/// One field of Options as an entry of the options database.
struct OptionEntry {
  std::string name;      ///< Without "-dre_".
  std::string argument;  ///< For the help: "N", "exact|bdf", or empty for a flag.
  std::string help;
  /// Sets the field if the option, given by its full name, is there. Throws InputError.
  std::function<void(const std::string& option, Options&)> read;
  /// The field as the option's value. Empty if it is not set.
  std::function<std::string(const Options&)> show;
  /// What the field must be, as in "positive". Empty if it is.
  std::function<std::string(const Options&)> unmet;

  /// A circumstance in which the option has no effect, as in "without -dre_stop residual", if it
  /// holds. Otherwise empty.
  using Idle = std::function<std::string(const Options&, const ProblemData&)>;
  std::vector<Idle> idle = {};

  /// This entry with one more such circumstance.
  OptionEntry unless(Idle circumstance) &&;
};

/// Parsing, checks, help and rendering all follow this table.
const std::vector<OptionEntry>& option_table();

/// Throws InputError for a field out of range, or fields that contradict each other.
void check_options(const Options& options);

/// A sentence for each option that is set, in the database or in the struct, and that this solve
/// does not use.
std::vector<std::string> idle_option_notes(const Options& options, const ProblemData& problem);

/// Whether `-dre_<name>` is left to one of the PETSc or SLEPc objects that the solvers make.
bool is_petsc_option(const std::string& name);

}  // namespace pdre
