#include "pdre/options.hpp"

#include <algorithm>
#include <array>

#include "core/text.hpp"
#include "pdre/error.hpp"
#include "problem/option_table.hpp"
#include "problem/option_values.hpp"

namespace pdre {
namespace {

constexpr std::array kObjectPrefixes{
    "ksp_", "pc_", "mat_",  "sub_", "mg_", "redundant_", "fieldsplit_", "telescope_",
    "mfn_", "ts_", "snes_", "eps_", "st_", "bv_",        "ds_",         "fn_"};

// PETSc ignores what it does not know, so slips in the options that people type most are caught
// here. No other PETSc option is within the tolerance of `is_slip` of one of these.
constexpr std::array kCommonSolverOptions{"ksp_type",
                                          "ksp_rtol",
                                          "ksp_atol",
                                          "ksp_max_it",
                                          "ksp_monitor",
                                          "ksp_view",
                                          "ksp_converged_reason",
                                          "ksp_gmres_restart",
                                          "pc_type",
                                          "pc_hypre_type",
                                          "pc_factor_levels",
                                          "pc_factor_mat_solver_type",
                                          "pc_factor_mat_ordering_type",
                                          "sub_pc_type",
                                          "sub_ksp_type"};

std::vector<std::string> known_names() {
  // The first five belong to the Equation; the program that builds it reads them.
  std::vector<std::string> names{"final_time", "form", "discrete", "sample_time", "gamma"};
  for (const OptionEntry& entry : option_table()) names.push_back(entry.name);
  for (const char* name : kCommonSolverOptions) {
    names.emplace_back(name);
    names.push_back(text("mass_", name));
  }
  return names;
}

bool is_slip(const Spelling& match) {
  const std::size_t length = match.word.size() - (match.word.starts_with("mass_") ? 5 : 0);
  return match.edits <= (length >= 16 ? 2 : 1);
}

void refuse_unknown_options(const std::string& stem) {
  const std::vector<std::string> names = known_names();
  for (const std::string& option : unused_options()) {
    if (!option.starts_with(lower_case(stem))) continue;
    const std::string name = option.substr(stem.size());
    const Spelling match = nearest(name.substr(0, name.find('=')), names);
    if (name == match.word || (is_petsc_option(name) && !is_slip(match))) continue;
    throw InputError(text("unknown option ", stem, name, ". Did you mean ", stem, match.word,
                          match.edits == 0 ? ", with a space before its value?" : "?"));
  }
}

}  // namespace

bool is_petsc_option(const std::string& name) {
  if (name.starts_with("mass_")) return is_petsc_option(name.substr(5));
  return std::any_of(kObjectPrefixes.begin(), kObjectPrefixes.end(),
                     [&](const char* prefix) { return name.starts_with(prefix); });
}

Options options_from_database(const std::string& prefix, Options defaults) {
  Options options = std::move(defaults);
  if (!prefix.empty()) options.prefix = prefix;
  const std::string stem = "-" + options.prefix + "dre_";
  refuse_unknown_options(stem);
  for (const OptionEntry& entry : option_table()) entry.read(stem + entry.name, options);
  check_options(options);
  return options;
}

}  // namespace pdre
