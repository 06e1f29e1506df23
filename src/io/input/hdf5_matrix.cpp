#include "io/input/hdf5_matrix.hpp"

#include <algorithm>
#include <array>

namespace pdre::input {
namespace {

class DenseDataset : public Source {
 public:
  explicit DenseDataset(Dataset dataset)
      : dataset_(std::move(dataset)), transposed_(has_attribute(dataset_.id(), "MATLAB_class")) {
    dataset_.require_real_numbers();
    const std::vector<Index>& sizes = dataset_.dimensions();
    if (has_attribute(dataset_.id(), "MATLAB_empty")) {
      shape_ = empty_shape();
    } else if (sizes.size() > 2) {
      refuse_dimensions(static_cast<int>(sizes.size()));
    } else if (sizes.size() < 2) {
      shape_ = Shape::list(dataset_.size());
    } else {
      shape_ = Shape::dense(sizes[transposed_ ? 1 : 0], sizes[transposed_ ? 0 : 1]);
    }
  }

  Shape shape() const override { return shape_; }

  // The long side is shared out, and read in slabs that end where chunks end.
  void read(const Share& share, EntrySink& sink) const override {
    if (shape_.entries == 0) return;
    const QuietHdf5 quiet;
    const std::vector<Index>& sizes = dataset_.dimensions();
    const int axis = sizes.size() == 2 && sizes[1] > sizes[0] ? 1 : 0;
    const Index length = sizes.empty() ? 1 : sizes[axis], chunk = dataset_.chunk_extent(axis);
    const Index step = (kBatch / (shape_.entries / length) / chunk + 1) * chunk;
    for (Index first = share.begin(length); first < share.end(length);) {
      const Index end = std::min(share.end(length), (first / step + 1) * step);
      read_slab(axis, first, end - first, sink);
      first = end;
    }
  }

 private:
  // MATLAB stores the dimensions of an empty array as its data.
  Shape empty_shape() const {
    std::array<Index, 2> sizes{};
    if (dataset_.size() == 2) dataset_.read(0, sizes);
    return std::min(sizes[0], sizes[1]) == 0 ? Shape::dense(sizes[0], sizes[1]) : Shape{};
  }

  void read_slab(int axis, Index first, Index count, EntrySink& sink) const {
    if (shape_.unoriented) {
      std::vector<double> values(count);
      dataset_.read(first, values);
      for (Index i = 0; i < count; ++i) sink.add(first + i, 0, values[i]);
      return;
    }
    std::vector<Index> start{0, 0}, extents = dataset_.dimensions();
    start[axis] = first;
    extents[axis] = count;
    std::vector<double> values(extents[0] * extents[1]);
    dataset_.read(start, extents, H5T_NATIVE_DOUBLE, values.data());
    const double* value = values.data();
    for (Index i = start[0]; i < start[0] + extents[0]; ++i) {
      for (Index j = start[1]; j < start[1] + extents[1]; ++j) {
        sink.add(transposed_ ? j : i, transposed_ ? i : j, *value++);
      }
    }
  }

  Dataset dataset_;
  bool transposed_;
  Shape shape_;
};

Dataset open_part(hid_t group, const char* name) {
  if (!has_link(group, name)) refuse("the sparse matrix lacks its dataset '", name, "'");
  Dataset dataset(open_object(group, name));
  dataset.require_real_numbers();
  return dataset;
}

Dataset open_indices(hid_t group, const char* name) {
  Dataset dataset = open_part(group, name);
  if (dataset.type_class() != H5T_INTEGER && dataset.size() > 0)
    refuse("the dataset '", name, "' must hold integers");
  return dataset;
}

// SciPy's own names, then those of h5sparse and anndata.
Shape scipy_shape(hid_t group) {
  for (const char* name : {"shape", "h5sparse_shape"}) {
    const auto sizes = integer_property(group, name);
    if (sizes && sizes->size() == 2) return {(*sizes)[0], (*sizes)[1]};
    if (sizes) refuse("the shape of the sparse matrix has ", sizes->size(), " entries, not 2");
  }
  refuse("the sparse matrix lacks its 'shape', as an attribute or a dataset");
}

bool scipy_is_by_rows(hid_t group, const Shape& shape) {
  for (const char* name : {"format", "h5sparse_format", "encoding-type"}) {
    const std::string format = lower_case(text_property(group, name).value_or(""));
    if (format.starts_with("csr") || format.starts_with("csc")) return format[2] == 'r';
    if (!format.empty()) {
      refuse("the sparse format '", printable(format), "' is not read; convert it with tocsr()");
    }
  }
  if (shape.rows == shape.cols) {
    refuse("the sparse matrix does not say whether it is CSR or CSC; give the group an attribute ",
           "'format' with the value 'csr' or 'csc'");
  }
  return open_indices(group, "indptr").size() - 1 == shape.rows;
}

class SparseGroup : public Source {
 public:
  explicit SparseGroup(hid_t group) {
    const auto matlab_rows = integer_property(group, "MATLAB_sparse");
    if (!matlab_rows) {
      shape_ = scipy_shape(group);
      by_rows_ = scipy_is_by_rows(group, shape_);
    }
    starts_ = std::make_unique<Dataset>(open_indices(group, matlab_rows ? "jc" : "indptr"));
    if (matlab_rows)
      shape_ = {matlab_rows->empty() ? -1 : matlab_rows->front(), starts_->size() - 1};
    if (shape_.rows < 0 || shape_.cols < 0) refuse("the sparse matrix has a negative size");
    if (starts_->size() - 1 != lines()) {
      refuse("'indptr' has ", starts_->size(), " entries, which does not fit a ", shape_.rows, "x",
             shape_.cols, by_rows_ ? " CSR" : " CSC", " matrix");
    }
    starts_->read(lines(), std::span(&shape_.entries, 1));
    // MATLAB leaves both out if there are no entries.
    if (shape_.entries == 0) return;
    indices_ = std::make_unique<Dataset>(open_indices(group, matlab_rows ? "ir" : "indices"));
    values_ = std::make_unique<Dataset>(open_part(group, "data"));
    const Index stored = std::min(indices_->size(), values_->size());
    if (shape_.entries < 0 || shape_.entries > stored) {
      refuse("the sparse matrix announces ", shape_.entries, " entries, but holds ", stored);
    }
  }

  Shape shape() const override { return shape_; }

  void read(const Share& share, EntrySink& sink) const override {
    const QuietHdf5 quiet;
    CompressedLines part{by_rows_, share.begin(lines()), {}, shape_.entries, {}};
    part.starts.resize(share.end(lines()) - part.first_line + 1);
    starts_->read(part.first_line, part.starts);
    part.fetch = [&](Index position, std::span<Index> indices, std::span<double> values) {
      indices_->read(position, indices);
      values_->read(position, values);
    };
    read_compressed(part, sink);
  }

 private:
  Index lines() const { return by_rows_ ? shape_.rows : shape_.cols; }

  Shape shape_;
  bool by_rows_ = false;
  std::unique_ptr<Dataset> starts_, indices_, values_;
};

}  // namespace

SourcePtr dense_hdf5_matrix(Dataset dataset) {
  return std::make_shared<DenseDataset>(std::move(dataset));
}

bool is_sparse_group(hid_t group) {
  if (has_attribute(group, "MATLAB_class")) return has_attribute(group, "MATLAB_sparse");
  return has_link(group, "indptr") || (has_link(group, "data") && (has_link(group, "indices") ||
                                                                   text_property(group, "format")));
}

SourcePtr sparse_hdf5_matrix(hid_t group) { return std::make_shared<SparseGroup>(group); }

}  // namespace pdre::input
