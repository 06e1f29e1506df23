#pragma once

// Strict readers for the options database, which by itself takes "1.5" for an integer and ignores
// a missing value. Names come with their dash. Nothing here communicates; a value that cannot be
// used is an InputError that names the option.

#include <optional>
#include <string>
#include <vector>

namespace pdre {

/// Whether the option is there, with or without a value. Like the rest, it marks it as used.
bool has_option(const std::string& name);

std::optional<std::string> text_option(const std::string& name);
/// True for the bare name.
std::optional<bool> flag_option(const std::string& name);
std::optional<int> integer_option(const std::string& name);
/// Never NaN, but perhaps infinite.
std::optional<double> real_option(const std::string& name);
/// Numbers separated by commas.
std::optional<std::vector<double>> list_option(const std::string& name);
/// Words separated by commas. None if the option is not there.
std::vector<std::string> words_option(const std::string& name);
/// The position of the value among `choices`.
std::optional<int> choice_option(const std::string& name, const std::vector<std::string>& choices);

/// The options that nothing has read yet, in lower case.
std::vector<std::string> unused_options();

/// Nothing unless the whole word is a number.
std::optional<double> parse_real(const std::string& word);
/// The shortest text that reads back as the same number.
std::string real_text(double value);
std::string joined(const std::vector<std::string>& words, const std::string& separator);
std::string lower_case(std::string word);

struct Spelling {
  std::string word;
  int edits = 0;  ///< Letters to insert, delete, replace or swap, whatever their case.
};
/// The first of the candidates that are nearest to `word`. There must be one.
Spelling nearest(const std::string& word, const std::vector<std::string>& candidates);

}  // namespace pdre
