#pragma once

#include <cstdint>
#include <sstream>
#include <string>
#include <string_view>

namespace pdre {

/// The arguments written one after the other.
template <class... Parts>
std::string text(const Parts&... parts) {
  std::ostringstream stream;
  (stream << ... << parts);
  return stream.str();
}

/// Like sprintf.
std::string formatted(const char* format, ...) __attribute__((format(printf, 1, 2)));

/// Safe for a terminal: valid UTF-8 as it is, but control characters and invalid bytes as \xNN.
/// After `longest` characters the rest is "...".
std::string escaped(std::string_view raw, std::size_t longest = std::string_view::npos);

}  // namespace pdre
