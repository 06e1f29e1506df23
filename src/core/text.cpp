#include "core/text.hpp"

#include <cstdarg>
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

}  // namespace pdre
