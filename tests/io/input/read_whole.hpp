#pragma once

// Reading a file on one process, for the tests and the fuzzer.

#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <map>

#include "io/input/formats.hpp"

namespace pdre::test {

/// A matrix as its size and its nonzeros.
struct Entries : input::EntrySink {
  explicit Entries(const input::Shape& shape)
      : EntrySink(shape), rows(shape.rows), cols(shape.cols) {}

  void take(input::Index row, input::Index col, double value) override {
    values[{row, col}] += value;
  }
  bool operator==(const Entries& other) const {
    return rows == other.rows && cols == other.cols && values == other.values;
  }

  input::Index rows, cols;
  std::map<std::pair<input::Index, input::Index>, double> values;
};

inline Entries read_whole(const input::Source& source) {
  Entries entries(source.shape());
  source.read({}, entries);
  return entries;
}

/// Reads every matrix under the node. Only an InputError may come of a damaged file.
inline void read_everything(const input::Node& node) {
  if (const input::SourcePtr source = node.matrix()) {
    read_whole(*source);
    if (const input::SourcePtr timed = source->with_time_first()) read_whole(*timed);
    if (source->hints().may_have_labels) read_whole(*source->without_labels());
  }
  for (const std::string& name : node.names()) read_everything(*node.member(name));
  for (input::Index i = 0; i < node.elements().value_or(input::Shape{}).entries && i < 8; ++i) {
    read_everything(*node.element(i));
  }
}

/// A file of this process that is removed in the end.
class InputScratch {
 public:
  InputScratch() : path_(std::filesystem::temp_directory_path() / text("pdre-input-", getpid())) {}
  ~InputScratch() { std::remove(path_.c_str()); }

  const std::string& path() const { return path_; }
  void write(std::string_view bytes) const {
    // Some file systems flush a file that is truncated and written again.
    std::remove(path_.c_str());
    std::ofstream(path_, std::ios::binary) << bytes;
  }
  std::string bytes() const {
    std::ifstream file(path_, std::ios::binary);
    return {std::istreambuf_iterator<char>(file), {}};
  }
  input::NodePtr open() const { return input::open_file(path_, input::detect_format(path_)); }

 private:
  std::string path_;
};

}  // namespace pdre::test
