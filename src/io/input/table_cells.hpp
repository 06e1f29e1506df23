#pragma once

// Taking a line of a table apart.

#include <string>
#include <string_view>
#include <vector>

namespace pdre::input {

using Cells = std::vector<std::string_view>;

/// The line without its comment, and with plain signs for the typographic minus and hard space.
std::string cleaned(std::string_view line);
bool holds_no_data(std::string_view line);

/// A blank stands for any run of blanks.
char separator_of(std::string_view line);
/// Without quotes, and without the empty cells that spreadsheets leave at the end of a row.
Cells split(std::string_view line, char separator);
/// The same, but those within the first `width` cells stay.
Cells split_to_width(std::string_view line, char separator, std::ptrdiff_t width);

/// An empty cell, or a word that loggers and spreadsheets write in place of a number.
bool stands_for_missing(std::string_view cell);
/// A number, a damaged one, or a sign for a missing one.
bool looks_like_data(std::string_view cell);

}  // namespace pdre::input
