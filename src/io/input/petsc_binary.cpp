// PETSc's MatLoad reads only its own width of indices, and does not check them against the size.
//
// The format is big-endian. A vector is (class, length, values). A matrix is
// (class, rows, columns, nonzeros), then the lengths of the rows, the column indices and the
// values; with −1 for the nonzeros it is dense, and only its values follow, row by row.

#include <bit>

#include "io/input/formats.hpp"
#include "io/input/streams.hpp"

namespace pdre::input {
namespace {

constexpr Index kMatrixClass = 1211216, kVectorClass = 1211214, kDense = -1;
// With 32-bit indices, PETSc 3.20 to 3.22 write this for any larger number of nonzeros.
constexpr Index kTooManyToSay = INT32_MAX;
constexpr int kValueBytes = 8;

bool is_class(Index id) { return id == kMatrixClass || id == kVectorClass; }

// 4 or 8, or 0 if no matrix or vector starts here.
int index_width(std::string_view start) {
  for (const int width : {4, 8}) {
    if (std::ssize(start) >= width &&
        is_class(Index(decode_unsigned(start.substr(0, width), true))))
      return width;
  }
  return 0;
}

int index_width_at(const BinaryFile& file, Index position) {
  if (position >= file.size()) return 0;
  return index_width(file.read(position, std::min<Index>(8, file.size() - position)));
}

class StoredObject : public Source {
 public:
  StoredObject(std::shared_ptr<const BinaryFile> file, Index start)
      : file_(std::move(file)), width_(index_width_at(*file_, start)) {
    const bool vector = integers(start, 1)[0] == kVectorClass;
    const std::vector<Index> header = integers(start, vector ? 2 : 4);
    dense_ = vector || header[3] == kDense;
    if (header[1] < 0 || (!vector && (header[2] < 0 || header[3] < kDense))) {
      refuse("the file is damaged: the header at byte ", start, " has a negative size");
    }
    shape_ = vector   ? Shape::list(header[1])
             : dense_ ? Shape::dense(header[1], header[2])
                      : Shape{header[1], header[2], header[3]};
    lengths_at_ = start + std::ssize(header) * width_;
    indices_at_ = lengths_at_ + (dense_ ? 0 : capped_product(shape_.rows, width_));
    if (!dense_ && width_ == 4 && shape_.entries == kTooManyToSay && indices_at_ <= file_->size()) {
      shape_.entries = sum_of_row_lengths();
    }
    values_at_ = indices_at_ + (dense_ ? 0 : capped_product(shape_.entries, width_));
    require_real_doubles();
  }

  Index end(int value_bytes = kValueBytes) const {
    return values_at_ + capped_product(shape_.entries, value_bytes);
  }

  Shape shape() const override { return shape_; }

  Index count_entries(const Share& share) const override {
    return dense_ ? 0 : row_starts({share.part, share.parts, 0}).back();
  }

  void read(const Share& share, EntrySink& sink) const override {
    if (dense_) return read_dense(share, sink);
    CompressedLines lines{true, share.begin(shape_.rows), row_starts(share), shape_.entries, {}};
    if (share.part + 1 == share.parts && lines.starts.back() != shape_.entries) {
      refuse("the rows hold ", lines.starts.back(), " entries, but the header announces ",
             shape_.entries);
    }
    lines.fetch = [&](Index position, std::span<Index> indices, std::span<double> values) {
      read_integers(indices_at_ + position * width_, indices);
      read_values(position, values);
    };
    read_compressed(lines, sink);
  }

 private:
  // The header does not name the scalar type, so the place where the object ends must tell.
  void require_real_doubles() const {
    const auto ends_well = [&](int value_bytes) {
      return end(value_bytes) == file_->size() || index_width_at(*file_, end(value_bytes)) != 0;
    };
    if (ends_well(kValueBytes)) return;
    if (ends_well(2 * kValueBytes)) refuse_complex();
    if (end() < file_->size()) refuse("what follows byte ", end(), " is no matrix or vector");
    refuse("the file is truncated", ends_well(kValueBytes / 2) ? " or in single precision" : "",
           ": its header announces a ", shape_.rows, "x", shape_.cols, " matrix with ",
           shape_.entries, " entries, but it has only ", file_->size(), " bytes");
  }

  Index sum_of_row_lengths() const {
    Index sum = 0;
    for (Index row = 0; row < shape_.rows; row += kBatch) {
      const auto count = static_cast<int>(std::min(kBatch, shape_.rows - row));
      for (const Index length : integers(lengths_at_ + row * width_, count)) {
        if (length < 0) refuse("the file is damaged: a row claims ", length, " entries");
        sum += length;
      }
    }
    return sum;
  }

  std::vector<Index> row_starts(const Share& share) const {
    const Index first = share.begin(shape_.rows);
    std::vector<Index> starts(share.end(shape_.rows) - first + 1, share.entries_before);
    read_integers(lengths_at_ + first * width_, std::span(starts).subspan(1));
    for (std::size_t i = 1; i < starts.size(); ++i) {
      if (starts[i] < 0 || starts[i] > shape_.entries - starts[i - 1]) {
        refuse("row ", first + i, " claims ", starts[i], " entries, which does not fit the ",
               shape_.entries, " that the header announces");
      }
      starts[i] += starts[i - 1];
    }
    return starts;
  }

  void read_dense(const Share& share, EntrySink& sink) const {
    // A wide matrix has too few rows to go round.
    const bool by_rows = shape_.rows >= shape_.cols;
    const Index lines = by_rows ? shape_.rows : shape_.entries, length = by_rows ? shape_.cols : 1;
    const Index end = share.end(lines) * length;
    std::vector<double> values;
    for (Index position = share.begin(lines) * length; position < end;) {
      values.resize(std::min(kBatch, end - position));
      read_values(position, values);
      for (const double value : values) {
        sink.add(position / shape_.cols, position % shape_.cols, value);
        ++position;
      }
    }
  }

  std::vector<Index> integers(Index position, int count) const {
    std::vector<Index> result(count);
    read_integers(position, result);
    return result;
  }

  void read_integers(Index position, std::span<Index> target) const {
    decode(position, width_, target, [&](std::uint64_t bits) {
      return width_ == 4 ? Index{static_cast<std::int32_t>(bits)} : static_cast<Index>(bits);
    });
  }

  void read_values(Index first, std::span<double> target) const {
    decode(values_at_ + first * kValueBytes, kValueBytes, target,
           [](std::uint64_t bits) { return std::bit_cast<double>(bits); });
  }

  template <class Number, class Convert>
  void decode(Index position, int width, std::span<Number> target, const Convert& convert) const {
    const std::string bytes = file_->read(position, std::ssize(target) * width);
    for (std::size_t i = 0; i < target.size(); ++i)
      target[i] = convert(decode_unsigned({&bytes[i * width], std::size_t(width)}, true));
  }

  std::shared_ptr<const BinaryFile> file_;
  int width_;
  bool dense_ = false;
  Shape shape_;
  Index lengths_at_ = 0;
  Index indices_at_ = 0;
  Index values_at_ = 0;
};

// Objects written one after the other have no names, and go by their numbers.
class ObjectList : public Node {
 public:
  explicit ObjectList(std::vector<SourcePtr> objects) : objects_(std::move(objects)) {}

  bool is_record() const override { return true; }
  std::vector<std::string> names() const override {
    std::vector<std::string> numbers;
    while (numbers.size() < objects_.size()) numbers.push_back(text(numbers.size() + 1));
    return numbers;
  }
  NodePtr member(const std::string& name) const override {
    return matrix_node(objects_.at(std::stoul(name) - 1));
  }

 private:
  std::vector<SourcePtr> objects_;
};

}  // namespace

bool is_petsc_binary(std::string_view start) { return index_width(start) != 0; }

NodePtr open_petsc_binary(const std::string& path) {
  const auto file = std::make_shared<const BinaryFile>(path);
  std::vector<SourcePtr> objects;
  for (Index position = 0; position < file->size();) {
    const auto object = std::make_shared<StoredObject>(file, position);
    position = object->end();
    objects.push_back(object);
  }
  if (objects.size() == 1) return matrix_node(objects.front());
  return std::make_shared<ObjectList>(std::move(objects));
}

}  // namespace pdre::input
