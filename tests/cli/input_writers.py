"""Writers for the formats that SciPy does not write."""
import h5py
import numpy as np
from scipy import sparse


def write_petsc(path, matrix, index=">i4", scalar=">f8"):
    if np.ndim(matrix) == 1:
        integers, values = [[1211214, len(matrix)]], matrix
    else:
        csr = sparse.csr_matrix(matrix)
        integers = [[1211216, *csr.shape, csr.nnz], np.diff(csr.indptr), csr.indices]
        values = csr.data
    path.write_bytes(np.concatenate(integers).astype(index).tobytes()
                     + values.astype(scalar).tobytes())


def write_scipy_group(parent, name, matrix, style="attributes", **storage):
    group = parent.create_group(name)
    for part in ("data", "indices", "indptr"):
        group.create_dataset(part, data=getattr(matrix, part), **storage)
    if style == "datasets":
        group["shape"], group["format"] = matrix.shape, np.bytes_(matrix.format)
    else:
        group.attrs.update({
            "attributes": {"shape": matrix.shape, "format": matrix.format},
            "anndata": {"shape": matrix.shape, "encoding-type": matrix.format + "_matrix"},
            "h5sparse": {"h5sparse_shape": matrix.shape, "h5sparse_format": matrix.format},
            "no format": {"shape": matrix.shape}}[style])
    return group


def write_mat73(path, variables):
    """A dict is a struct, a list a row of cells, and a tuple of dicts a row of structs."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            _write_variable(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def _write_references(parent, name, values):
    pool = parent.file.require_group("#refs#")
    references = [[_write_variable(pool, str(len(pool)), value).ref] for value in values]
    return parent.create_dataset(name, data=references, dtype=h5py.ref_dtype)


def _write_variable(parent, name, value):
    kind = "double"
    if isinstance(value, dict):
        kind, node = "struct", parent.create_group(name)
        for field, inner in value.items():
            _write_variable(node, field, inner)
    elif isinstance(value, tuple):
        kind, node = "struct", parent.create_group(name)
        for field in value[0]:
            _write_references(node, field, [element[field] for element in value])
    elif isinstance(value, list):
        kind, node = "cell", _write_references(parent, name, value)
    elif sparse.issparse(value):
        csc, node = value.tocsc(), parent.create_group(name)
        node.attrs["MATLAB_sparse"] = np.uint64(csc.shape[0])
        node["jc"] = csc.indptr.astype("u8")
        if csc.nnz:
            node["ir"], node["data"] = csc.indices.astype("u8"), csc.data
    elif value.size == 0:
        node = parent.create_dataset(name, data=value.shape, dtype="u8")
        node.attrs["MATLAB_empty"] = np.uint8(1)
    else:
        node = parent.create_dataset(name, data=value.T)
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node
