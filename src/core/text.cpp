#include "core/text.hpp"

#include <algorithm>
#include <bit>
#include <cstdarg>
#include <cstdio>

namespace pdre {
namespace {

// With those that break a line or turn the direction of writing.
bool is_control(std::uint32_t code) {
  return code < 0x20 || (code >= 0x7F && code <= 0x9F) || (code >= 0x2028 && code <= 0x202E) ||
         (code >= 0x2066 && code <= 0x2069);
}

// The bytes of the first character, or none if it must be escaped.
std::string_view leading_character(std::string_view raw) {
  const auto lead = static_cast<unsigned char>(raw.front());
  const int ones = std::countl_one(lead);
  if (ones > 4) return {};
  const std::string_view bytes = raw.substr(0, std::max(ones, 1));
  std::uint32_t code = lead & (0x7F >> ones);
  for (const char next : bytes.substr(1)) code = code << 6 | (next & 0x3F);
  const bool surrogate = code >= 0xD800 && code <= 0xDFFF;
  const bool valid = code <= 0x10FFFF && !surrogate && utf8(code) == bytes;
  return valid && !is_control(code) ? bytes : std::string_view();
}

}  // namespace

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

std::string utf8(std::uint32_t code) {
  if (code < 0x80) return {static_cast<char>(code)};
  const int length = code < 0x800 ? 2 : code < 0x10000 ? 3 : 4;
  std::string bytes(length, '\0');
  for (int i = length - 1; i > 0; --i, code >>= 6)
    bytes[i] = static_cast<char>(0x80 | (code & 0x3F));
  bytes[0] = static_cast<char>(0xFF00 >> length | code);
  return bytes;
}

std::string escaped(std::string_view raw, std::size_t longest) {
  std::string result;
  for (std::size_t count = 0; !raw.empty(); ++count) {
    if (count == longest) return result + "...";
    const std::string_view character = leading_character(raw);
    result += character.empty() ? formatted("\\x%02X", static_cast<unsigned char>(raw.front()))
                                : std::string(character);
    raw.remove_prefix(std::max<std::size_t>(character.size(), 1));
  }
  return result;
}

}  // namespace pdre
