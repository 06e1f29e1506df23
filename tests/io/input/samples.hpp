#pragma once

#include <gtest/gtest.h>
#include <zlib.h>

#include "io/input/read_whole.hpp"
#include "pdre/matrix.hpp"

namespace pdre::test {

inline Entries entry_list(const Matrix& a) {
  Entries entries(input::Shape::dense(a.rows(), a.cols()));
  for (int j = 0; j < a.cols(); ++j) {
    for (int i = 0; i < a.rows(); ++i) entries.add(i, j, a(i, j));
  }
  return entries;
}

/// The matrix in a file with these bytes.
inline Entries parsed(std::string_view bytes, const std::string& name = "") {
  const InputScratch file;
  file.write(bytes);
  return read_whole(*input::require_matrix(*input::follow_path(file.open(), name)));
}

template <class Work>
testing::AssertionResult is_refused(const Work& work, std::string_view cause) {
  try {
    work();
  } catch (const InputError& error) {
    if (std::string_view(error.what()).find(cause) != std::string_view::npos)
      return testing::AssertionSuccess();
    return testing::AssertionFailure() << "'" << error.what() << "' lacks '" << cause << "'";
  }
  return testing::AssertionFailure() << "accepted, instead of '" << cause << "'";
}

inline testing::AssertionResult refuses(std::string_view bytes, std::string_view cause,
                                        const std::string& name = "") {
  return is_refused([&] { parsed(bytes, name); }, cause);
}

inline std::string gzipped(std::string_view bytes) {
  const InputScratch file;
  gzFile stream = gzopen(file.path().c_str(), "wb");
  gzwrite(stream, bytes.data(), static_cast<unsigned>(bytes.size()));
  gzclose(stream);
  return file.bytes();
}

}  // namespace pdre::test
