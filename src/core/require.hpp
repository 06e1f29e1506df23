#pragma once

#include <string>

#include "pdre/error.hpp"

namespace pdre {

inline void require(bool condition, const std::string& message) {
  if (!condition) throw InputError(message);
}

}  // namespace pdre
