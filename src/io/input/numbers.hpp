#pragma once

#include <optional>
#include <string_view>

#include "io/input/source.hpp"

namespace pdre::input {

std::string_view trimmed(std::string_view line);
/// Takes the first blank-separated word off the line. Empty if there is none.
std::string_view take_word(std::string_view& line);

/// A decimal number as C or Fortran writes it. NaN and Inf count as numbers.
std::optional<double> try_number(std::string_view word);
/// The same, refusing anything else.
double parse_number(std::string_view word);
/// A whole number, also in the spelling 3.0e+00.
Index parse_index(std::string_view word);

/// A text file that was cut inside its last number still parses. The signs are a missing line end,
/// and a last number that falls short of the format which all the others share.
class CutDetector {
 public:
  void see(std::string_view number);
  /// For a file without a final line end.
  void require_whole_last_number() const;

 private:
  struct Format {
    std::size_t length = 0;
    std::size_t exponent_length = 0;
  };

  Index seen_ = 0;
  Format last_;
  Format shared_;  // Of those before the last; zero where they differ.
};

}  // namespace pdre::input
