// MAT files of versions 4 to 7, through matio.

#include <matio.h>
#include <sys/mman.h>

#include <algorithm>
#include <cerrno>
#include <cmath>
#include <cstdio>
#include <cstring>
#include <map>

#include "io/input/formats.hpp"
#include "io/input/mat5_check.hpp"

namespace pdre::input {
namespace {

// A variable or a part of one. A part keeps the whole alive.
using Variable = std::shared_ptr<matvar_t>;

// matio would print its complaints, and abort on some.
std::string matio_complaint;
// Newer releases make the message const.
template <class Character>
void remember_complaint(int /*level*/, Character* message) {
  matio_complaint = message;
}

template <class Stored>
void convert(const void* data, Index first, std::span<double> target) {
  std::copy_n(static_cast<const Stored*>(data) + first, target.size(), target.begin());
}

void convert(matio_types type, const void* data, Index first, std::span<double> target) {
  static const std::map<matio_types, void (*)(const void*, Index, std::span<double>)> converters{
      {MAT_T_DOUBLE, convert<double>},      {MAT_T_SINGLE, convert<float>},
      {MAT_T_INT8, convert<std::int8_t>},   {MAT_T_UINT8, convert<std::uint8_t>},
      {MAT_T_INT16, convert<std::int16_t>}, {MAT_T_UINT16, convert<std::uint16_t>},
      {MAT_T_INT32, convert<std::int32_t>}, {MAT_T_UINT32, convert<std::uint32_t>},
      {MAT_T_INT64, convert<std::int64_t>}, {MAT_T_UINT64, convert<std::uint64_t>}};
  const auto converter = converters.find(type);
  if (converter == converters.end() || data == nullptr)
    refuse("the file is damaged: the numbers cannot be read");
  converter->second(data, first, target);
}

Shape extent_of(const matvar_t& array) {
  if (array.rank < 2 || array.dims == nullptr) return {};
  Index cols = 1;
  for (int i = 1; i < array.rank; ++i) cols = capped_product(cols, Index(array.dims[i]));
  return Shape::dense(Index(array.dims[0]), cols);
}

class DenseVariable : public Source {
 public:
  DenseVariable(const Shape& shape, std::function<Variable()> load)
      : shape_(shape), load_(std::move(load)) {}

  Shape shape() const override { return shape_; }

  void read(const Share& /*share*/, EntrySink& sink) const override {
    const Variable array = load_();
    const Shape size = extent_of(*array);
    std::vector<double> values;
    for (Index position = 0; position < size.entries;) {
      values.resize(std::min(kBatch, size.entries - position));
      convert(array->data_type, array->data, position, values);
      for (const double value : values) {
        sink.add(position % size.rows, position / size.rows, value);
        ++position;
      }
    }
  }

 private:
  Shape shape_;
  std::function<Variable()> load_;
};

class SparseVariable : public Source {
 public:
  explicit SparseVariable(Variable array)
      : array_(std::move(array)), sparse_(static_cast<const mat_sparse_t*>(array_->data)) {
    if (sparse_ == nullptr || sparse_->jc == nullptr ||
        sparse_->njc != extent_of(*array_).cols + 1) {
      refuse("the file is damaged: the columns of the sparse matrix cannot be read");
    }
  }

  Shape shape() const override {
    const Shape extent = extent_of(*array_);
    return {extent.rows, extent.cols, std::min(sparse_->nir, sparse_->ndata)};
  }

  void read(const Share& /*share*/, EntrySink& sink) const override {
    CompressedLines columns{
        false, 0, {sparse_->jc, sparse_->jc + sparse_->njc}, shape().entries, {}};
    // matio takes logical values for single bytes, also where the file has doubles.
    const bool all_true = array_->isLogical != 0 && sparse_->ndata / 8 >= columns.starts.back();
    columns.fetch = [&](Index position, std::span<Index> indices, std::span<double> values) {
      std::copy_n(sparse_->ir + position, indices.size(), indices.begin());
      convert(array_->data_type, sparse_->data, position, values);
      if (all_true) std::fill(values.begin(), values.end(), 1);
    };
    read_compressed(columns, sink);
  }

 private:
  Variable array_;
  const mat_sparse_t* sparse_;
};

class VariableNode : public Node {
 public:
  // With `index`, one struct of an array of them.
  explicit VariableNode(Variable array, std::optional<Index> index = {})
      : array_(std::move(array)), index_(index) {
    if (!array_) refuse("the file is damaged: this part of the variable cannot be read");
    if (array_->class_type == MAT_C_STRUCT && extent_of(*array_).entries == 1) index_ = 0;
  }

  bool is_record() const override { return index_.has_value(); }

  std::vector<std::string> names() const override {
    char* const* fields = Mat_VarGetStructFieldnames(array_.get());
    if (fields == nullptr) return {};
    return {fields, fields + Mat_VarGetNumberOfFields(array_.get())};
  }

  NodePtr member(const std::string& name) const override {
    return part(Mat_VarGetStructFieldByName(array_.get(), name.c_str(), index_.value_or(0)));
  }

  std::optional<Shape> elements() const override {
    const bool nested = array_->class_type == MAT_C_CELL || array_->class_type == MAT_C_STRUCT;
    return nested && !is_record() ? std::optional(extent_of(*array_)) : std::nullopt;
  }

  NodePtr element(Index index) const override {
    if (array_->class_type == MAT_C_STRUCT) return std::make_shared<VariableNode>(array_, index);
    return part(Mat_VarGetCell(array_.get(), static_cast<int>(index)));
  }

  SourcePtr matrix() const override {
    const matio_classes kind = array_->class_type;
    if (is_record() || elements()) return nullptr;
    if (kind == MAT_C_CHAR) refuse_text();
    if (kind == MAT_C_OBJECT || kind >= MAT_C_FUNCTION) refuse_object();
    if (array_->isComplex != 0) refuse_complex();
    if (array_->rank > 2 && extent_of(*array_).cols != Index(array_->dims[1])) {
      refuse_dimensions(array_->rank);
    }
    if (kind == MAT_C_SPARSE) return std::make_shared<SparseVariable>(array_);
    return std::make_shared<DenseVariable>(extent_of(*array_), [array = array_] { return array; });
  }

 private:
  NodePtr part(matvar_t* inner) const {
    return std::make_shared<VariableNode>(Variable(array_, inner));
  }

  Variable array_;
  std::optional<Index> index_;
};

// The variables of a file, each with the function that opens it.
class MatFile : public Node {
 public:
  // As in MATLAB, an appended variable replaces an earlier one of its name.
  void add(const std::string& name, std::function<NodePtr()> open) {
    if (!name.empty() && variables_.insert_or_assign(name, std::move(open)).second)
      names_.push_back(name);
  }

  bool is_record() const override { return true; }
  std::vector<std::string> names() const override { return names_; }
  NodePtr member(const std::string& name) const override { return variables_.at(name)(); }

 private:
  std::vector<std::string> names_;
  std::map<std::string, std::function<NodePtr()>> variables_;
};

template <class Pointer>
Pointer from_matio(Pointer result) {
  if (result == nullptr || !matio_complaint.empty())
    refuse("the file is damaged: matio cannot read it. ", printable(matio_complaint));
  return result;
}

std::shared_ptr<mat_t> open_with_matio(const std::string& path) {
  Mat_LogInitFunc("pdre", remember_complaint);
  matio_complaint.clear();
  return from_matio(std::shared_ptr<mat_t>(Mat_Open(path.c_str(), MAT_ACC_RDONLY), Mat_Close));
}

// matio reads only from files, and parses all that comes before a variable. So it gets a file in
// memory with the checked variable alone.
Variable load_mat5(const BinaryFile& file, Index position) {
  const std::unique_ptr<FILE, int (*)(FILE*)> copy(fdopen(memfd_create("pdre", MFD_CLOEXEC), "w"),
                                                   fclose);
  if (const std::string bytes = checked_mat5_variable(file, position);
      !copy || fwrite(bytes.data(), bytes.size(), 1, copy.get()) != 1 || fflush(copy.get()) != 0)
    refuse("cannot copy the variable to a file in memory: ", std::strerror(errno));
  const auto mat = open_with_matio(text("/dev/fd/", fileno(copy.get())));
  return from_matio(Variable(Mat_VarReadNext(mat.get()), Mat_VarFree));
}

// A variable of version 4 starts with five 32-bit integers, in either byte order: its type, rows,
// columns, whether it is complex, and the length of its name. matio trusts that length.
constexpr Index kMat4HeaderBytes = 20;

// 0 if this is no such header.
Index mat4_name_bytes(std::string_view header) {
  constexpr Index kLargestType = 4052, kLongestName = 4096;
  const auto word = [&](int at) {
    return Index(std::min(decode_unsigned(header.substr(at, 4), false),
                          decode_unsigned(header.substr(at, 4), true)));
  };
  return std::ssize(header) >= kMat4HeaderBytes && word(0) <= kLargestType &&
                 word(16) <= kLongestName
             ? word(16)
             : 0;
}

Variable load_mat4(const std::string& path, int index) {
  const auto mat = open_with_matio(path);
  for (int i = 0; i < index; ++i) Mat_VarFree(Mat_VarReadNextInfo(mat.get()));
  const Variable array = from_matio(Variable(Mat_VarReadNextInfo(mat.get()), Mat_VarFree));
  array->class_type = MAT_C_DOUBLE;  // For `SparseTable`.
  return from_matio(Mat_VarReadDataAll(mat.get(), array.get()) == 0 ? array : nullptr);
}

// Version 4 stores a sparse matrix as a table of row, column and value, with its size in the last
// row. matio's own conversion takes the columns to be sorted, which SciPy's need not be.
class SparseTable : public Source {
 public:
  explicit SparseTable(Variable table)
      : table_(std::move(table)), count_(extent_of(*table_).rows - 1) {
    if (extent_of(*table_).cols != 3 || count_ < 0)
      refuse("the file is damaged: the sparse matrix is not a table of rows, columns and values");
  }

  Shape shape() const override { return {index(count_, 0), index(count_, 1), count_}; }

  void read(const Share& /*share*/, EntrySink& sink) const override {
    for (Index k = 0; k < count_; ++k) sink.add(index(k, 0) - 1, index(k, 1) - 1, number(k, 2));
  }

 private:
  double number(Index row, int col) const {
    return static_cast<const double*>(table_->data)[row + col * (count_ + 1)];
  }
  Index index(Index row, int col) const {
    const double value = number(row, col);
    if (value != std::floor(value) || value < 0 || value > UINT32_MAX)
      refuse("the file is damaged: ", value, " is no size or index");
    return static_cast<Index>(value);
  }

  Variable table_;
  Index count_;
};

}  // namespace

bool is_mat4(std::string_view start) { return mat4_name_bytes(start) > 0; }

NodePtr open_mat4(const std::string& path) {
  const BinaryFile file(path);
  const auto mat = open_with_matio(path);
  const auto variables = std::make_shared<MatFile>();
  // matio takes a cut or a damaged header for the end of the file, so the bytes are counted here.
  for (Index position = 0, index = 0; position < file.size(); ++index) {
    const Index name_bytes = mat4_name_bytes(file.read(position, kMat4HeaderBytes));
    const Variable info(name_bytes > 0 ? Mat_VarReadNextInfo(mat.get()) : nullptr, Mat_VarFree);
    if (!info || std::max(info->dims[0], info->dims[1]) > INT32_MAX)
      refuse("the file is damaged: no variable starts at byte ", position);
    const Shape shape = extent_of(*info);
    position += kMat4HeaderBytes + name_bytes +
                shape.entries * Index(Mat_SizeOf(info->data_type)) * (info->isComplex != 0 ? 2 : 1);
    if (position > file.size())
      refuse("the file is truncated: variable ", printable(info->name), " announces ",
             shape.entries, " numbers");
    variables->add(info->name, [=] {
      const bool sparse = info->class_type == MAT_C_SPARSE;
      if (info->class_type == MAT_C_CHAR) refuse_text();
      if (info->isComplex != 0 || (sparse && shape.cols == 4)) refuse_complex();
      const auto load = [=] { return load_mat4(path, static_cast<int>(index)); };
      if (sparse) return matrix_node(std::make_shared<SparseTable>(load()));
      return matrix_node(std::make_shared<DenseVariable>(shape, load));
    });
  }
  return variables;
}

NodePtr open_mat5(const std::string& path) {
  const auto file = std::make_shared<const BinaryFile>(path);
  const auto variables = std::make_shared<MatFile>();
  for (const Mat5Variable& variable : list_mat5(*file)) {
    variables->add(variable.name, [=, in_use = std::weak_ptr<matvar_t>()]() mutable -> NodePtr {
      if (variable.object) refuse_object();
      const auto load = [=] { return load_mat5(*file, variable.position); };
      // Its size alone may decide that it is not needed.
      if (variable.dense)
        return matrix_node(std::make_shared<DenseVariable>(*variable.dense, load));
      // Several matrices may come from one struct, which is read once.
      const Variable array = in_use.expired() ? load() : in_use.lock();
      in_use = array;
      return std::make_shared<VariableNode>(array);
    });
  }
  return variables;
}

}  // namespace pdre::input
