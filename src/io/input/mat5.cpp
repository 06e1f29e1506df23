// MAT files of versions 5 to 7, through matio.

#include <matio.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>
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

class TemporaryFile {
 public:
  TemporaryFile() {
    std::error_code fault;
    path_ = std::filesystem::temp_directory_path(fault) / "pdre-XXXXXX";
    const int descriptor = fault ? -1 : mkstemp(path_.data());
    if (descriptor < 0) refuse("cannot create a temporary file; set TMPDIR to a writable folder");
    close(descriptor);
  }
  ~TemporaryFile() { unlink(path_.c_str()); }
  TemporaryFile(const TemporaryFile&) = delete;
  TemporaryFile& operator=(const TemporaryFile&) = delete;

  const std::string& path() const { return path_; }

 private:
  std::string path_;
};

Variable read_with_matio(const std::string& path, std::size_t index, const std::string& name) {
  Mat_LogInitFunc("pdre", remember_complaint);
  const std::unique_ptr<mat_t, int (*)(mat_t*)> mat(Mat_Open(path.c_str(), MAT_ACC_RDONLY),
                                                    Mat_Close);
  if (!mat) refuse("matio cannot open the file");
  for (std::size_t i = 0; i < index; ++i) Mat_VarFree(Mat_VarReadNextInfo(mat.get()));
  matio_complaint.clear();
  Variable variable(Mat_VarReadNext(mat.get()), Mat_VarFree);
  if (!variable || variable->name == nullptr || variable->name != name ||
      !matio_complaint.empty()) {
    refuse("matio cannot read the variable. ", printable(matio_complaint));
  }
  return variable;
}

class Mat5File : public Node, public std::enable_shared_from_this<Mat5File> {
 public:
  explicit Mat5File(const std::string& path)
      : path_(path), file_(path), variables_(list_mat5(file_)) {}

  bool is_record() const override { return true; }

  std::vector<std::string> names() const override {
    std::vector<std::string> names;
    for (const Mat5Variable& variable : variables_) {
      if (!variable.name.empty()) names.push_back(variable.name);
    }
    return names;
  }

  NodePtr member(const std::string& name) const override {
    if (const Variable held = in_use_[name].lock()) return std::make_shared<VariableNode>(held);
    // As in MATLAB, an appended variable replaces an earlier one of its name.
    Index index = std::ssize(variables_) - 1;
    while (variables_[index].name != name) --index;
    if (variables_[index].object) refuse_object();
    const std::vector<Index> mislabelled = check_mat5(file_, variables_[index]);
    // Its size alone may decide that it is not needed.
    if (const std::optional<Shape> shape = variables_[index].dense) {
      return matrix_node(std::make_shared<DenseVariable>(
          *shape, [file = shared_from_this(), index] { return file->load(index, {}); }));
    }
    const Variable variable = load(index, mislabelled);
    in_use_[name] = variable;
    return std::make_shared<VariableNode>(variable);
  }

 private:
  Variable load(Index index, const std::vector<Index>& mislabelled) const {
    const std::string& name = variables_[index].name;
    if (mislabelled.empty() && std::none_of(variables_.begin(), variables_.begin() + index,
                                            std::mem_fn(&Mat5Variable::nests_mislabelled))) {
      return read_with_matio(path_, index, name);
    }
    // matio would allocate and misread a dense matrix, and it reads only from files.
    const TemporaryFile copy;
    std::ofstream stream(copy.path(), std::ios::binary);
    write_mended_mat5(file_, variables_[index], mislabelled, stream);
    if (!stream.flush()) refuse("cannot write ", copy.path(), "; set TMPDIR to a folder with room");
    return read_with_matio(copy.path(), 0, name);
  }

  std::string path_;
  BinaryFile file_;
  std::vector<Mat5Variable> variables_;
  // Several matrices may come from one struct, which is read once.
  mutable std::map<std::string, std::weak_ptr<matvar_t>> in_use_;
};

}  // namespace

NodePtr open_mat5(const std::string& path) { return std::make_shared<Mat5File>(path); }

}  // namespace pdre::input
