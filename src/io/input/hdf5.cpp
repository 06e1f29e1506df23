// The groups of an HDF5 file, and the structs and cells that MAT v7.3 builds from them.

#include <algorithm>

#include "io/input/formats.hpp"
#include "io/input/hdf5_file.hpp"
#include "io/input/hdf5_matrix.hpp"

namespace pdre::input {
namespace {

NodePtr node_of(Hdf5Id object);

std::vector<std::string> link_names(hid_t group) {
  const QuietHdf5 quiet;
  std::vector<std::string> names;
  const auto collect = [](hid_t, const char* name, const H5L_info_t*, void* list) noexcept {
    static_cast<std::vector<std::string>*>(list)->emplace_back(name);
    return 0;
  };
  checked(H5Literate(group, H5_INDEX_NAME, H5_ITER_INC, nullptr, collect, &names));
  std::erase_if(names,
                [](const std::string& name) { return name == "#refs#" || name == "#subsystem#"; });
  return names;
}

// MATLAB's dimensions are the dataset's in reverse.
Shape matlab_extent(const Dataset& references) {
  if (references.size() == 0 || has_attribute(references.id(), "MATLAB_empty")) return {};
  const Index rows = references.dimensions().empty() ? 1 : references.dimensions().back();
  return Shape::dense(rows, references.size() / rows);
}

NodePtr follow_reference(const Dataset& references, Index index) {
  if (index >= references.size()) refuse("the file is damaged: the fields differ in length");
  std::vector<Index> position = references.dimensions();
  for (auto axis = position.rbegin(); axis != position.rend(); ++axis) {
    const Index extent = std::exchange(*axis, index % *axis);
    index /= extent;
  }
  hobj_ref_t reference{};
  references.read(position, std::vector<Index>(position.size(), 1), H5T_STD_REF_OBJ, &reference);
  return node_of(
      Hdf5Id(checked(H5Rdereference2(references.id(), H5P_DEFAULT, H5R_OBJECT, &reference))));
}

Hdf5Id shared(hid_t id) {
  checked(H5Iinc_ref(id));
  return Hdf5Id(id);
}

class CellArray : public Node {
 public:
  explicit CellArray(Dataset cells) : cells_(std::move(cells)), extent_(matlab_extent(cells_)) {}

  std::optional<Shape> elements() const override { return extent_; }
  NodePtr element(Index index) const override {
    const QuietHdf5 quiet;
    return follow_reference(cells_, index);
  }

 private:
  Dataset cells_;
  Shape extent_;
};

class Group : public Node {
 public:
  // With `index`, one struct of an array, each of whose fields is an array of references.
  explicit Group(Hdf5Id group, std::optional<Index> index = {})
      : group_(std::move(group)), index_(index) {}

  bool is_record() const override { return true; }
  std::vector<std::string> names() const override { return link_names(group_); }
  std::map<std::string, double> attributes() const override {
    const QuietHdf5 quiet;
    return numeric_attributes(group_);
  }
  NodePtr member(const std::string& name) const override {
    const QuietHdf5 quiet;
    Hdf5Id object = open_object(group_, name);
    return index_ ? follow_reference(Dataset(std::move(object)), *index_)
                  : node_of(std::move(object));
  }

 private:
  Hdf5Id group_;
  std::optional<Index> index_;
};

class StructArray : public Node {
 public:
  StructArray(Hdf5Id group, const Shape& extent) : group_(std::move(group)), extent_(extent) {}

  std::optional<Shape> elements() const override { return extent_; }
  NodePtr element(Index index) const override {
    return std::make_shared<Group>(shared(group_), index);
  }

 private:
  Hdf5Id group_;
  Shape extent_;
};

NodePtr struct_node(Hdf5Id group) {
  if (const std::vector<std::string> fields = link_names(group); !fields.empty()) {
    Hdf5Id field = open_object(group, fields.front());
    if (!is_group(field) && !has_attribute(field, "MATLAB_class")) {
      const Shape extent = matlab_extent(Dataset(std::move(field)));
      if (extent.entries == 1) return std::make_shared<Group>(std::move(group), 0);
      return std::make_shared<StructArray>(std::move(group), extent);
    }
  }
  return std::make_shared<Group>(std::move(group));
}

NodePtr node_of(Hdf5Id object) {
  const std::string matlab_class = has_attribute(object, "MATLAB_class")
                                       ? text_property(object, "MATLAB_class").value_or("")
                                       : "";
  if (has_attribute(object, "MATLAB_object_decode")) refuse_object();
  if (has_attribute(object, "OCTAVE_NEW_FORMAT")) {
    refuse("the file is in Octave's own HDF5 format; write it with save -v7");
  }
  if (matlab_class == "char") refuse_text();
  if (is_group(object)) {
    if (is_sparse_group(object)) return matrix_node(sparse_hdf5_matrix(object));
    if (matlab_class == "struct") return struct_node(std::move(object));
    return std::make_shared<Group>(std::move(object));
  }
  Dataset dataset(std::move(object));
  if (matlab_class == "cell" || matlab_class == "struct")
    return std::make_shared<CellArray>(std::move(dataset));
  return matrix_node(dense_hdf5_matrix(std::move(dataset)));
}

}  // namespace

// Each rank opens the file for itself and reads its share. Unlike MPI-IO, that lets one rank fail
// without leaving the others in a collective call.
NodePtr open_hdf5(const std::string& path) {
  const QuietHdf5 quiet;
  const Hdf5Id file = open_hdf5_file(path);
  return node_of(open_object(file, "/"));
}

}  // namespace pdre::input
