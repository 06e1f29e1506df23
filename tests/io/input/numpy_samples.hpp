#pragma once

// Writers of .npy and zip data, for the property tests and the fuzzer.

#include <zlib.h>

#include <algorithm>
#include <bit>
#include <cstdint>
#include <vector>

#include "core/text.hpp"

namespace pdre::test {

inline std::string little_endian(std::uint64_t bits, int width) {
  std::string bytes;
  for (int i = 0; i < width; ++i) bytes += static_cast<char>(bits >> 8 * i);
  return bytes;
}

inline std::string npy_header(const std::string& dtype, const std::string& shape,
                              bool fortran_order) {
  const std::string dict =
      text("{'descr': '", dtype, "', 'fortran_order': ", fortran_order ? "True" : "False",
           ", 'shape': ", shape, ", }\n");
  return "\x93NUMPY" + little_endian(1, 2) + little_endian(dict.size(), 2) + dict;
}

/// For doubles or 64-bit integers.
template <class Number>
std::string npy_bytes(const std::string& shape, const std::vector<Number>& numbers,
                      bool fortran_order = false, bool big_endian = false) {
  std::string bytes = npy_header(
      text(big_endian ? '>' : '<', std::is_integral_v<Number> ? "i8" : "f8"), shape, fortran_order);
  for (const Number number : numbers) {
    bytes += little_endian(std::bit_cast<std::uint64_t>(number), 8);
    if (big_endian) std::reverse(bytes.end() - 8, bytes.end());
  }
  return bytes;
}

inline std::string raw_deflate(const std::string& data) {
  constexpr std::size_t kZlibHeader = 2, kZlibChecksum = 4;
  uLongf size = compressBound(data.size());
  std::string stream(size, '\0');
  compress(reinterpret_cast<Bytef*>(stream.data()), &size,
           reinterpret_cast<const Bytef*>(data.data()), data.size());
  return stream.substr(kZlibHeader, size - kZlibHeader - kZlibChecksum);
}

using NamedFiles = std::vector<std::pair<std::string, std::string>>;

inline std::string zip_bytes(const NamedFiles& members, bool deflated) {
  const auto zeros = [](std::size_t count) { return std::string(count, '\0'); };
  std::string contents, directory;
  for (const auto& [name, data] : members) {
    const std::string stored = deflated ? raw_deflate(data) : data;
    const uLong checksum = crc32_z(0, reinterpret_cast<const Bytef*>(data.data()), data.size());
    const std::string description =
        text(little_endian(20, 4), little_endian(deflated ? 8 : 0, 6), little_endian(checksum, 4),
             little_endian(stored.size(), 4), little_endian(data.size(), 4),
             little_endian(name.size(), 4));
    directory +=
        text("PK\1\2", zeros(2), description, zeros(10), little_endian(contents.size(), 4), name);
    contents += text("PK\3\4", description, name, stored);
  }
  const std::string count = little_endian(members.size(), 2);
  return text(contents, directory, "PK\5\6", zeros(4), count, count,
              little_endian(directory.size(), 4), little_endian(contents.size(), 4), zeros(2));
}

}  // namespace pdre::test
