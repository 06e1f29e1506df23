#include "problem/option_text.hpp"

#include "core/check.hpp"
#include "core/text.hpp"
#include "problem/option_table.hpp"
#include "problem/option_values.hpp"

namespace pdre {
namespace {

// Looking these up by name would mark them as used, and hide the ones that had no effect.
std::string petsc_option_text(const std::string& stem) {
  char* all = nullptr;
  check(PetscOptionsGetAll(nullptr, &all));
  std::istringstream words(all);
  check(PetscFree(all));
  std::string lines;
  bool wanted = false;
  for (std::string word; words >> word;) {
    PetscBool is_name = PETSC_FALSE;
    check(PetscOptionsValidKey(word.c_str(), &is_name));
    if (is_name == PETSC_TRUE) {
      if (wanted) lines += '\n';
      wanted = word.starts_with(stem) && is_petsc_option(word.substr(stem.size()));
    }
    if (wanted) lines += is_name == PETSC_TRUE ? word : " " + word;
  }
  return wanted ? lines + '\n' : lines;
}

}  // namespace

std::string option_text(const Options& options) {
  const std::string stem = "-" + options.prefix + "dre_";
  std::string lines;
  for (const OptionEntry& entry : option_table()) {
    const std::string value = entry.show(options);
    if (value.empty()) continue;
    const char* quote = value.find(' ') == std::string::npos ? "" : "\"";
    lines += entry.argument.empty() ? text(stem, entry.name, '\n')
                                    : text(stem, entry.name, ' ', quote, value, quote, '\n');
  }
  return lines + petsc_option_text(stem);
}

}  // namespace pdre
