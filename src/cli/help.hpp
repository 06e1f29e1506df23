#pragma once

#include <string>
#include <vector>

namespace pdre {

/// An option that the command reads itself. Those of the solver are in `option_table()`.
struct CommandOption {
  std::string name;
  std::string argument;  ///< Begins with "FILE" if the command reads or writes that file.
  std::string help;
};

/// All of them. The command refuses an option that is not listed.
std::vector<CommandOption> command_options();

std::string help_text();
/// What a user sees who gives no arguments.
std::string first_steps_text();
std::string version_text();

}  // namespace pdre
