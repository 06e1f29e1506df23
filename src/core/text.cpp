#include "core/text.hpp"

#include <unicode/uchar.h>
#include <unicode/utf8.h>

#include <cstdarg>
#include <cstdint>
#include <cstdio>

namespace pdre {

std::string formatted(const char* format, ...) {
  va_list arguments;
  va_start(arguments, format);
  std::string result(std::vsnprintf(nullptr, 0, format, arguments), '\0');
  va_end(arguments);
  va_start(arguments, format);
  std::vsnprintf(result.data(), result.size() + 1, format, arguments);
  va_end(arguments);
  return result;
}

std::string escaped(std::string_view raw, std::size_t longest) {
  std::string result;
  const auto* bytes = reinterpret_cast<const std::uint8_t*>(raw.data());
  for (std::size_t at = 0, count = 0; at < raw.size(); ++count) {
    if (count == longest) return result + "...";
    const std::size_t start = at;
    UChar32 code = 0;
    U8_NEXT(bytes, at, raw.size(), code);
    const bool shown = code >= 0 && !u_iscntrl(code);
    for (std::size_t i = start; i < at; ++i)
      result += shown ? std::string(1, raw[i]) : formatted("\\x%02X", bytes[i]);
  }
  return result;
}

}  // namespace pdre
