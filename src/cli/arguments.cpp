#include "cli/arguments.hpp"

#include <algorithm>
#include <array>
#include <filesystem>

#include "cli/help.hpp"
#include "core/check.hpp"
#include "core/mpi.hpp"
#include "core/text.hpp"
#include "problem/option_table.hpp"
#include "problem/option_values.hpp"

namespace pdre {
namespace {

namespace fs = std::filesystem;

// Families of options without a prefix that PETSc reads while the solver runs, and at its end.
constexpr std::array kPetscObjectOptions{"-mat",  "-vec",     "-bv_",     "-sf_",    "-is_",
                                         "-mpi",  "-viewer_", "-random_", "-build_", "-use_",
                                         "-draw", "-petsc",   "-device_"};
constexpr std::array kPetscFinalOptions{"-log",     "-options_",        "-malloc",    "-memory_",
                                        "-objects", "-get_total_flops", "-citations", "-mpidump",
                                        "-nox",     "-x_virtual",       "-checkstack"};

template <class Prefixes>
bool starts_with_any(const std::string& word, const Prefixes& prefixes) {
  return std::any_of(prefixes.begin(), prefixes.end(),
                     [&](const char* prefix) { return word.starts_with(prefix); });
}

bool is_for_simulation(const std::string& option) {
  return option.starts_with("-lqr_projected_") ||
         (option.starts_with("-lqr_") && is_petsc_option(option.substr(5)));
}

bool is_option_name(const std::string& word) {
  PetscBool valid = PETSC_FALSE;
  check(PetscOptionsValidKey(word.c_str(), &valid));
  return valid == PETSC_TRUE;
}

void refuse_stray_words(const Arguments& arguments) {
  bool value_may_follow = false;
  for (const std::string& word : arguments) {
    const bool is_name = is_option_name(word);
    if (!is_name && !value_may_follow) {
      throw InputError(text("unexpected argument '", word,
                            "'. Each value follows its option, as in -input FILE; a list has "
                            "commas and no spaces"));
    }
    value_may_follow = is_name && lower_case(word) != "-prefix_pop";
  }
}

// PETSc opens the file once to see whether it is YAML, which drains a pipe, and then finds nothing.
void refuse_piped_options(const Arguments& arguments) {
  for (std::size_t i = 0; i + 1 < arguments.size(); ++i) {
    std::error_code fault;
    if (lower_case(arguments[i]) == "-options_file" && fs::is_fifo(arguments[i + 1], fault)) {
      throw InputError(text("-options_file ", arguments[i + 1],
                            " is a pipe, which PETSc cannot "
                            "read. Save the options to a file"));
    }
  }
}

std::vector<std::string> own_option_names() {
  std::vector<std::string> names{"-options_file", "-log_view", "-help", "-version"};
  for (const CommandOption& option : command_options()) names.push_back(option.name);
  for (const OptionEntry& entry : option_table()) names.push_back("-dre_" + entry.name);
  return names;
}

// What the user may have meant: the same without "--" or "=", with "dre_" in front, or respelt.
std::string likely_intent(const std::string& option, const std::vector<std::string>& names) {
  const std::size_t first = std::min(option.find_first_not_of('-'), option.size());
  const std::string bare = option.substr(first, option.find('=') - first);
  if (bare == "o") return "-output";
  const int tolerance = static_cast<int>(std::min<std::size_t>(bare.size() / 3, 3));
  const Spelling plain = nearest("-" + bare, names), prefixed = nearest("-dre_" + bare, names);
  const Spelling& best = plain.edits <= prefixed.edits ? plain : prefixed;
  if (best.edits <= tolerance) return best.word;
  if (is_petsc_option(bare)) return "-dre_" + bare;
  const auto longer = std::find_if(names.begin(), names.end(), [&](const std::string& name) {
    return name.starts_with("-" + bare);
  });
  return longer != names.end() ? *longer : "";
}

void refuse_unknown_options(const Arguments& arguments) {
  const std::vector<std::string> names = own_option_names();
  for (const std::string& option : unused_options()) {
    const Spelling match = nearest(option, names);
    if (match.edits == 0 || option.starts_with("-dre_") || is_for_simulation(option)) continue;
    // An options file or PETSC_OPTIONS may serve other programs too.
    const bool typed = std::any_of(arguments.begin(), arguments.end(),
                                   [&](const auto& word) { return lower_case(word) == option; });
    const bool slip = option.size() > 4 && match.edits <= 2;
    const bool petsc_reads_it =
        starts_with_any(option, kPetscObjectOptions) || starts_with_any(option, kPetscFinalOptions);
    if (!slip && (!typed || petsc_reads_it)) continue;
    const std::string intent = likely_intent(option, names);
    const bool has_equals_sign = option.find('=') != std::string::npos;
    throw InputError(text("unknown option ", option, ". ",
                          intent.empty()
                              ? "pdre -help lists the options"
                              : text("Did you mean ", intent,
                                     has_equals_sign ? ", with a space before its value?" : "?")));
  }
}

// The file in FILE[:NAME], whose own name may have a colon.
fs::path file_part(std::string value) {
  std::error_code fault;
  while (!fs::exists(value, fault) && value.find(':') != std::string::npos) {
    value.erase(value.rfind(':'));
  }
  return value;
}

bool same_file(const fs::path& a, const fs::path& b) {
  std::error_code fault;
  if (fs::equivalent(a, b, fault)) return true;
  const fs::path place = fs::weakly_canonical(fs::absolute(a, fault), fault);
  return !place.empty() && place == fs::weakly_canonical(fs::absolute(b, fault), fault);
}

void refuse_overwriting(const std::string& written, const std::string& other, bool other_is_read) {
  if (!has_option(written) || !has_option(other)) return;
  const std::string target = text_option(written).value_or("");
  const std::vector<std::string> values = other.ends_with("_terms") || other == "-A_samples"
                                              ? words_option(other)
                                              : std::vector{text_option(other).value_or("")};
  for (const std::string& value : values) {
    if (!same_file(target, other_is_read ? file_part(value) : fs::path(value))) continue;
    throw InputError(text(written, " ", target, " would overwrite the file of ", other));
  }
}

}  // namespace

void check_arguments(MPI_Comm comm, const Arguments& arguments) {
  agree_on_errors(comm, [&] {
    refuse_unknown_options(arguments);
    refuse_stray_words(arguments);
    refuse_piped_options(arguments);
  });
}

void check_distinct_files(MPI_Comm comm) {
  std::vector<std::string> inputs{"-dre_times"};
  for (const CommandOption& option : command_options()) {
    if (option.argument == "FILE" || option.argument == "FILE[:NAME]" ||
        option.argument == "F1,F2,...")
      inputs.push_back(option.name);
  }
  on_root(comm, [&] {
    refuse_overwriting("-output", "-dre_checkpoint", false);
    for (const std::string& input : inputs) {
      refuse_overwriting("-output", input, true);
      refuse_overwriting("-lqg_output", input, true);
      refuse_overwriting("-reduce_output", input, true);
      refuse_overwriting("-dre_checkpoint", input, true);
    }
  });
}

std::vector<std::string> idle_options() {
  std::vector<std::string> idle = unused_options();
  std::erase_if(idle, [](const auto& name) { return starts_with_any(name, kPetscFinalOptions); });
  // PETSc has put them in lower case, and -r does not look like -R.
  const std::vector<std::string> names = own_option_names();
  for (std::string& option : idle) {
    if (const Spelling match = nearest(option, names); match.edits == 0) option = match.word;
  }
  return idle;
}

}  // namespace pdre
