#include "io/input/scipy_sparse.hpp"

#include <algorithm>

#include "io/input/npy.hpp"

namespace pdre::input {
namespace {

NpyArray open_array(const FindArray& find, const std::string& name, std::size_t dimensions) {
  return at_place([&] { return text("array '", name, "'"); },
                  [&] {
                    NpyArray array = read_npy_array(find(name));
                    if (array.dimensions.size() != dimensions)
                      refuse("it has ", array.dimensions.size(), " dimensions, not ", dimensions);
                    return array;
                  });
}

BinaryArray open_integers(const FindArray& find, const std::string& name) {
  BinaryArray list = open_array(find, name, 1).numbers;
  if (!list.type.is_integer() && list.count > 0)
    refuse("the array '", name, "' must hold integers");
  return list;
}

BinaryArray open_integers(const FindArray& find, const std::string& name, Index count) {
  BinaryArray list = open_integers(find, name);
  if (list.count != count)
    refuse("the array '", name, "' has ", list.count, " entries, but ", count, " are needed");
  return list;
}

// The subscripts of the number at a position of the file.
template <std::size_t Dimensions>
std::array<Index, Dimensions> subscripts(const NpyArray& array, Index position) {
  std::array<Index, Dimensions> result{};
  for (std::size_t i = 0; i < Dimensions; ++i) {
    const std::size_t axis = array.fortran_order ? i : Dimensions - 1 - i;
    result[axis] = position % array.dimensions[axis];
    position /= array.dimensions[axis];
  }
  return result;
}

class CompressedMatrix : public Source {
 public:
  CompressedMatrix(const FindArray& find, Index rows, Index cols, bool by_rows)
      : by_rows_(by_rows),
        values_(open_array(find, "data", 1).numbers),
        indices_(open_integers(find, "indices", values_.count)),
        starts_(open_integers(find, "indptr", (by_rows ? rows : cols) + 1)),
        shape_{rows, cols, values_.count} {}

  Shape shape() const override { return shape_; }

  void read(const Share& /*share*/, EntrySink& sink) const override {
    NumberReader index_reader(indices_), value_reader(values_);
    // A whole matrix is fetched in order from position 0.
    const auto fetch = [&](Index /*position*/, std::span<Index> indices, std::span<double> values) {
      index_reader.read(indices);
      value_reader.read(values);
    };
    read_compressed({by_rows_, 0, read_integers(starts_), shape_.entries, fetch}, sink);
  }

 private:
  bool by_rows_;
  BinaryArray values_, indices_, starts_;
  Shape shape_;
};

// data[k, j] is the entry in column j of the diagonal offsets[k]. What falls outside is padding.
class DiagonalMatrix : public Source {
 public:
  DiagonalMatrix(const FindArray& find, Index rows, Index cols)
      : values_(open_array(find, "data", 2)),
        offsets_(open_integers(find, "offsets", values_.dimensions[0])),
        shape_{rows, cols, values_.numbers.count} {}

  Shape shape() const override { return shape_; }

  void read(const Share& /*share*/, EntrySink& sink) const override {
    const std::vector<Index> offsets = read_integers(offsets_);
    for_each_number(values_.numbers, [&](Index position, double value) {
      const auto [diagonal, col] = subscripts<2>(values_, position);
      const Index row = col - offsets[diagonal];
      if (row >= 0 && row < shape_.rows && col < shape_.cols) sink.add(row, col, value);
    });
  }

 private:
  NpyArray values_;
  BinaryArray offsets_;
  Shape shape_;
};

// CSR whose entries data[k] are dense blocks.
class BlockMatrix : public Source {
 public:
  BlockMatrix(const FindArray& find, Index rows, Index cols)
      : values_(open_array(find, "data", 3)),
        height_(values_.dimensions[1]),
        width_(values_.dimensions[2]),
        shape_{rows, cols, values_.numbers.count} {
    if (height_ == 0 || width_ == 0 || rows % height_ != 0 || cols % width_ != 0)
      refuse("blocks of ", height_, "x", width_, " do not fit a ", rows, "x", cols, " matrix");
    indices_ = open_integers(find, "indices", values_.dimensions[0]);
    starts_ = open_integers(find, "indptr", rows / height_ + 1);
  }

  Shape shape() const override { return shape_; }

  void read(const Share& /*share*/, EntrySink& sink) const override {
    const std::vector<Index> starts = read_integers(starts_), indices = read_integers(indices_);
    if (starts.front() != 0 || starts.back() > indices_.count ||
        !std::is_sorted(starts.begin(), starts.end())) {
      refuse("the array 'indptr' does not rise from 0 to the number of blocks");
    }
    for_each_number(values_.numbers, [&](Index position, double value) {
      const auto [block, i, j] = subscripts<3>(values_, position);
      if (block >= starts.back()) return;
      if (indices[block] < 0 || indices[block] >= shape_.cols / width_)
        refuse("the column of block ", block + 1, " is out of range");
      const Index line = std::upper_bound(starts.begin(), starts.end(), block) - starts.begin() - 1;
      sink.add(line * height_ + i, indices[block] * width_ + j, value);
    });
  }

 private:
  NpyArray values_;
  Index height_, width_;
  BinaryArray indices_, starts_;
  Shape shape_;
};

class CoordinateMatrix : public Source {
 public:
  CoordinateMatrix(const FindArray& find, Index rows, Index cols)
      : values_(open_array(find, "data", 1).numbers),
        rows_(open_integers(find, "row", values_.count)),
        cols_(open_integers(find, "col", values_.count)),
        shape_{rows, cols, values_.count} {}

  Shape shape() const override { return shape_; }

  void read(const Share& /*share*/, EntrySink& sink) const override {
    NumberReader row_reader(rows_), col_reader(cols_);
    std::vector<Index> rows, cols;
    for_each_number(values_, [&](Index position, double value) {
      const Index k = position % kBatch;
      if (k == 0) {
        rows.resize(std::min(kBatch, shape_.entries - position));
        cols.resize(rows.size());
        row_reader.read(rows);
        col_reader.read(cols);
      }
      sink.add(rows[k], cols[k], value);
    });
  }

 private:
  BinaryArray values_, rows_, cols_;
  Shape shape_;
};

}  // namespace

SourcePtr scipy_sparse_matrix(const FindArray& find) {
  const std::string format =
      at_place([] { return "array 'format'"; }, [&] { return read_npy_word(find("format")); });
  const BinaryArray shape = open_integers(find, "shape");
  if (shape.count != 2)
    refuse("the shape of the sparse matrix has ", shape.count, " entries, not 2");
  const std::vector<Index> sizes = read_integers(shape);
  const Index rows = sizes[0], cols = sizes[1];
  if (rows < 0 || cols < 0) refuse("the sparse matrix has a negative size");

  if (format == "csr" || format == "csc")
    return std::make_shared<CompressedMatrix>(find, rows, cols, format == "csr");
  if (format == "coo") return std::make_shared<CoordinateMatrix>(find, rows, cols);
  if (format == "dia") return std::make_shared<DiagonalMatrix>(find, rows, cols);
  if (format == "bsr") return std::make_shared<BlockMatrix>(find, rows, cols);
  refuse("the sparse format '", printable(format), "' is not read; convert it with tocsr()");
}

}  // namespace pdre::input
