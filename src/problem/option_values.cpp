#include "problem/option_values.hpp"

#include <algorithm>
#include <array>
#include <cctype>
#include <charconv>
#include <cmath>
#include <limits>

#include "core/check.hpp"
#include "core/text.hpp"

namespace pdre {
namespace {

// The value may be empty.
std::optional<std::string> look_up(const std::string& name) {
  const char* value = nullptr;
  PetscBool present = PETSC_FALSE;
  check(PetscOptionsFindPair(nullptr, nullptr, name.c_str(), &value, &present));
  if (present == PETSC_FALSE) return std::nullopt;
  return value != nullptr ? value : "";
}

[[noreturn]] void refuse(const std::string& name, const std::string& wanted,
                         const std::string& value) {
  throw InputError(text(name, " needs ", wanted, ", not '", value, "'"));
}

std::string trimmed(const std::string& word) {
  const std::size_t first = word.find_first_not_of(" \t");
  if (first == std::string::npos) return {};
  return word.substr(first, word.find_last_not_of(" \t") + 1 - first);
}

int edit_distance(const std::string& a, const std::string& b) {
  std::vector<std::vector<int>> d(a.size() + 1, std::vector<int>(b.size() + 1));
  for (std::size_t i = 0; i <= a.size(); ++i) {
    for (std::size_t j = 0; j <= b.size(); ++j) {
      if (i == 0 || j == 0) {
        d[i][j] = static_cast<int>(i + j);
        continue;
      }
      const int replace = d[i - 1][j - 1] + (a[i - 1] == b[j - 1] ? 0 : 1);
      d[i][j] = std::min({d[i - 1][j] + 1, d[i][j - 1] + 1, replace});
      const bool swapped = i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1];
      if (swapped) d[i][j] = std::min(d[i][j], d[i - 2][j - 2] + 1);
    }
  }
  return d[a.size()][b.size()];
}

}  // namespace

bool has_option(const std::string& name) { return look_up(name).has_value(); }

std::optional<std::string> text_option(const std::string& name) {
  auto value = look_up(name);
  if (value && value->empty()) throw InputError(name + " needs a value");
  return value;
}

std::optional<bool> flag_option(const std::string& name) {
  const auto value = look_up(name);
  if (!value) return std::nullopt;
  const std::string word = lower_case(*value);
  if (word.empty() || word == "1" || word == "true" || word == "yes" || word == "on") return true;
  if (word == "0" || word == "false" || word == "no" || word == "off") return false;
  refuse(name, "no value, or 0 or 1", *value);
}

std::optional<int> integer_option(const std::string& name) {
  const auto value = text_option(name);
  if (!value) return std::nullopt;
  const auto number = parse_real(*value);
  if (!number || *number != std::floor(*number)) refuse(name, "a whole number", *value);
  constexpr int kLargest = std::numeric_limits<int>::max();
  if (std::abs(*number) > kLargest) refuse(name, text("a whole number up to ", kLargest), *value);
  return static_cast<int>(*number);
}

std::optional<double> real_option(const std::string& name) {
  const auto value = text_option(name);
  if (!value) return std::nullopt;
  const auto number = parse_real(*value);
  if (!number) refuse(name, "a number", *value);
  return number;
}

std::vector<std::string> words_option(const std::string& name) {
  std::vector<std::string> words;
  std::istringstream items(text_option(name).value_or(""));
  for (std::string item; std::getline(items, item, ',');) words.push_back(item);
  return words;
}

std::optional<std::vector<double>> list_option(const std::string& name) {
  if (!text_option(name)) return std::nullopt;
  std::vector<double> numbers;
  for (const std::string& item : words_option(name)) {
    const auto number = parse_real(item);
    if (!number) refuse(name, "numbers separated by commas", item);
    numbers.push_back(*number);
  }
  return numbers;
}

std::optional<int> choice_option(const std::string& name, const std::vector<std::string>& choices) {
  const auto value = look_up(name);
  if (!value) return std::nullopt;
  const auto found = std::find(choices.begin(), choices.end(), lower_case(*value));
  if (found == choices.end()) refuse(name, "one of " + joined(choices, ", "), *value);
  return static_cast<int>(found - choices.begin());
}

std::vector<std::string> unused_options() {
  PetscInt count = 0;
  char **names = nullptr, **values = nullptr;
  check(PetscOptionsLeftGet(nullptr, &count, &names, &values));
  std::vector<std::string> result(count);
  for (PetscInt i = 0; i < count; ++i) result[i] = "-" + lower_case(names[i]);
  check(PetscOptionsLeftRestore(nullptr, &count, &names, &values));
  return result;
}

std::optional<double> parse_real(const std::string& word) {
  const std::string digits = trimmed(word);
  const char* end = digits.data() + digits.size();
  const bool plus = digits.starts_with('+') && !digits.starts_with("+-");
  double value = 0;
  const auto [stop, fault] = std::from_chars(digits.data() + (plus ? 1 : 0), end, value);
  if (fault != std::errc() || stop != end || std::isnan(value)) return std::nullopt;
  return value;
}

std::string real_text(double value) {
  std::array<char, 32> digits{};
  return {digits.data(), std::to_chars(digits.data(), digits.data() + digits.size(), value).ptr};
}

std::string joined(const std::vector<std::string>& words, const std::string& separator) {
  std::string result;
  for (std::size_t i = 0; i < words.size(); ++i) {
    if (i > 0) result += separator;
    result += words[i];
  }
  return result;
}

std::string lower_case(std::string word) {
  for (char& c : word) c = static_cast<char>(std::tolower(static_cast<unsigned char>(c)));
  return word;
}

Spelling nearest(const std::string& word, const std::vector<std::string>& candidates) {
  Spelling best{{}, std::numeric_limits<int>::max()};
  for (const std::string& candidate : candidates) {
    const int edits = edit_distance(lower_case(word), lower_case(candidate));
    if (edits < best.edits) best = {candidate, edits};
  }
  return best;
}

}  // namespace pdre
