#include "io/input/source.hpp"

#include <algorithm>

namespace pdre::input {
namespace {

void require_ordered_starts(const CompressedLines& lines) {
  const char* line = lines.by_rows ? "row " : "column ";
  if (lines.first_line == 0 && lines.starts.front() != 0) {
    refuse("the first ", line, "starts at position ", lines.starts.front(), " instead of 0");
  }
  for (std::size_t k = 1; k < lines.starts.size(); ++k) {
    const Index begin = lines.starts[k - 1], end = lines.starts[k];
    if (begin < 0 || end < begin || end > lines.stored) {
      refuse(line, lines.first_line + k, " claims the positions ", begin, " to ", end, " of ",
             lines.stored, " stored entries");
    }
  }
}

}  // namespace

void refuse_complex() {
  throw NotAMatrix("the data is complex, and pdre solves real equations only");
}

void refuse_text() { throw NotAMatrix("this is text, not a matrix of numbers"); }

void refuse_object() {
  throw NotAMatrix(
      "this is a MATLAB object, which only MATLAB can read; save its matrices instead, as from "
      "[A,B,C,D,E] = dssdata(sys)");
}

void refuse_dimensions(int count) {
  throw NotAMatrix(text("this array has ", count, " dimensions, not 2"));
}

std::string printable(std::string_view raw) {
  constexpr std::size_t kLongest = 64;
  return escaped(raw, kLongest);
}

std::string lower_case(std::string_view word) {
  std::string result(word);
  for (char& c : result) {
    if (c >= 'A' && c <= 'Z') c = static_cast<char>(c - 'A' + 'a');
  }
  return result;
}

Index capped_product(Index a, Index b) {
  constexpr Index kCap = Index{1} << 56;
  if (a == 0 || b == 0) return 0;
  return a > kCap / b ? kCap : a * b;
}

void EntrySink::refuse_entry(Index row, Index col, double value) const {
  const auto from_one = [](Index i) { return i < 0 ? text(i + 1) : text(std::uint64_t(i) + 1); };
  const std::string place = text("the entry in row ", from_one(row), ", column ", from_one(col));
  if (!std::isfinite(value)) refuse(place, " is ", std::isnan(value) ? "NaN" : "Inf");
  refuse(place, " (counted from 1) is out of range for a ", shape_.rows, "x", shape_.cols,
         " matrix");
}

void read_compressed(const CompressedLines& lines, EntrySink& sink) {
  require_ordered_starts(lines);
  if (lines.starts.size() == 1) return;
  std::vector<Index> indices;
  std::vector<double> values;
  Index k = 0;
  for (Index position = lines.starts.front(); position < lines.starts.back();) {
    indices.resize(std::min(kBatch, lines.starts.back() - position));
    values.resize(indices.size());
    lines.fetch(position, indices, values);
    for (std::size_t i = 0; i < indices.size(); ++i, ++position) {
      while (position >= lines.starts[k + 1]) ++k;
      const Index line = lines.first_line + k;
      sink.add(lines.by_rows ? line : indices[i], lines.by_rows ? indices[i] : line, values[i]);
    }
  }
}

}  // namespace pdre::input
