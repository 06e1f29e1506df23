#include "io/input/numbers.hpp"

#include <algorithm>
#include <charconv>
#include <cstdlib>

namespace pdre::input {
namespace {

bool is_blank(char c) { return c == ' ' || c == '\t'; }
bool is_sign(char c) { return c == '+' || c == '-'; }
bool is_exponent_letter(char c) {
  return c == 'e' || c == 'E' || c == 'd' || c == 'D' || c == 'q' || c == 'Q';
}

std::optional<double> c_number(std::string_view word) {
  double value = 0;
  const auto [end, error] = std::from_chars(word.data(), word.data() + word.size(), value);
  if (error == std::errc::invalid_argument || end != word.data() + word.size()) return std::nullopt;
  // from_chars does not say whether the number is too large or too small.
  if (error != std::errc()) return std::strtod(std::string(word).c_str(), nullptr);
  return value;
}

// Fortran writes 1.5D+03, and leaves the letter out before three digits: 1.5-103.
std::string in_c_spelling(std::string_view word) {
  if (word.size() > 1 && word[0] == '+' && !is_sign(word[1])) word.remove_prefix(1);
  std::string result(word);
  const auto letter = std::find_if(result.begin(), result.end(), is_exponent_letter);
  if (letter != result.end()) {
    *letter = 'e';
  } else if (word.size() > 5 && is_sign(word[word.size() - 4]) &&
             word.find('.') < word.size() - 4) {
    result.insert(word.size() - 4, "e");
  }
  return result;
}

// 1+2i from MATLAB, (1+2j) from NumPy.
bool looks_complex(std::string_view word) {
  if (word.ends_with(')')) word.remove_suffix(1);
  return word.size() > 1 && (word.back() == 'i' || word.back() == 'j') &&
         word.find_last_of("0123456789.") == word.size() - 2;
}

}  // namespace

std::string_view trimmed(std::string_view line) {
  while (!line.empty() && is_blank(line.front())) line.remove_prefix(1);
  while (!line.empty() && is_blank(line.back())) line.remove_suffix(1);
  return line;
}

std::string_view take_word(std::string_view& line) {
  line = trimmed(line);
  std::size_t length = 0;
  while (length < line.size() && !is_blank(line[length])) ++length;
  const std::string_view word = line.substr(0, length);
  line.remove_prefix(length);
  return word;
}

std::optional<double> try_number(std::string_view word) {
  if (const auto value = c_number(word)) return value;
  return c_number(in_c_spelling(word));
}

double parse_number(std::string_view word) {
  if (const auto value = try_number(word)) return *value;
  if (looks_complex(word)) refuse_complex();
  if (word.empty()) refuse("a number is missing");
  refuse("'", printable(word), "' is not a number");
}

Index parse_index(std::string_view word) {
  constexpr Index kLargest = Index{1} << 53;
  Index index = 0;
  const auto [end, error] = std::from_chars(word.data(), word.data() + word.size(), index);
  const bool plain = error == std::errc() && end == word.data() + word.size();
  const double value = plain ? static_cast<double>(index) : parse_number(word);
  if (std::abs(value) >= kLargest)
    refuse("'", printable(word), "' is too large for a size or index");
  if (!plain && value != std::floor(value)) refuse("'", printable(word), "' is not a whole number");
  return static_cast<Index>(value);
}

void CutDetector::see(std::string_view number) {
  if (seen_ == 1) shared_ = last_;
  if (shared_.length != last_.length) shared_.length = 0;
  if (shared_.exponent_length != last_.exponent_length) shared_.exponent_length = 0;
  ++seen_;
  if (!number.empty() && is_sign(number.front())) number.remove_prefix(1);
  last_.length = number.size();
  if (seen_ > 1 && shared_.exponent_length == 0) return;
  last_.exponent_length =
      number.end() - std::find_if(number.begin(), number.end(), is_exponent_letter);
}

void CutDetector::require_whole_last_number() const {
  constexpr std::size_t kMachineLength = 8, kMachineExponent = 4;
  const bool same_length = shared_.length >= kMachineLength;
  const bool same_exponent = shared_.exponent_length >= kMachineExponent;
  // A few numbers may be alike in one respect by chance.
  const Index enough = same_length && same_exponent ? 4 : 16;
  const bool shorter = (same_length && last_.length < shared_.length) ||
                       (same_exponent && last_.exponent_length < kMachineExponent);
  if (seen_ >= enough && shorter) {
    refuse("the file seems truncated: its last number is shorter than all the others and has no ",
           "line end. If it is complete, add a line end");
  }
}

}  // namespace pdre::input
