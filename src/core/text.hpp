#pragma once

#include <sstream>
#include <string>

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

}  // namespace pdre
