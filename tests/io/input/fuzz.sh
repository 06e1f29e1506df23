#!/bin/sh
# Fuzzes the readers under AddressSanitizer and UBSan: fuzz.sh [SECONDS [FOLDER]].
# Needs clang with libFuzzer (Debian: clang libclang-rt-dev) and SciPy for the first inputs.
set -eu
root=$(cd "$(dirname "$0")/../../.." && pwd)
folder=${2:-$root/build/fuzz}
mkdir -p "$folder/corpus"
cd "$folder"

hdf5=$(pkg-config --exists hdf5-openmpi && echo hdf5-openmpi ompi-c || echo hdf5)
for source in "$root"/src/io/input/*.cpp "$root"/src/core/text.cpp "$root"/tests/io/input/fuzzer.cpp; do
  case $source in */exchange.cpp | */stored_matrix.cpp) continue ;; esac # These need PETSc.
  object=$(basename "$source" .cpp).o
  [ -e "$object" ] && [ -z "$(find "$source" "$root"/src/io/input/*.hpp -newer "$object")" ] && continue
  # shellcheck disable=SC2046,SC2086
  clang++ -std=c++20 -O1 -gline-tables-only -fsanitize=fuzzer-no-link,address,undefined \
    -fno-sanitize-recover=all -DOMPI_SKIP_MPICXX -I"$root/include" -I"$root/src" -I"$root/tests" \
    $(pkg-config --cflags $hdf5) -c "$source" -o "$object"
done
# shellcheck disable=SC2046,SC2086
clang++ -fsanitize=fuzzer,address,undefined ./*.o $(pkg-config --libs $hdf5 libzip icu-uc) -lmatio -lz -o fuzzer

${PYTHON:-/usr/bin/python3} - <<'END'
import gzip
import zipfile
import numpy as np
from scipy import io, sparse

a = np.array([[2.0, 1], [1, 0]])
variables = {"A": sparse.csc_matrix(a), "B": a.astype("i2"), "L": sparse.csc_matrix(a > 0)}
nested = {"s": {"c": np.array([a, sparse.csc_matrix(a), None], object)[:2], "t": "text"}}
for name, content in {"plain": variables, "nested": nested}.items():
    io.savemat(f"corpus/{name}.mat", content)
    io.savemat(f"corpus/{name}_zlib.mat", content, do_compression=True)
io.savemat("corpus/version4.mat", {**variables, "t": "text"}, format="4")
for dtype in ("<f8", ">f4", "f2", "g", ">i2", "u8", "?"):
    np.save(f"corpus/{np.dtype(dtype).name}.npy", a.astype(dtype).T)
np.savez("corpus/stored.npz", A=a, **{"s/B": a[0]})
np.savez_compressed("corpus/deflated.npz", A=a, R=3)
zipfile.ZIP64_LIMIT = 0
np.savez("corpus/zip64.npz", A=a, B=a)
for form in ("csr", "csc", "coo", "dia", "bsr"):
    sparse.save_npz(f"corpus/{form}.npz", sparse.coo_matrix(a).asformat(form))
    with zipfile.ZipFile(f"corpus/{form}.npz") as archive, open(f"corpus/{form}", "wb") as file:
        file.write(b"PK".join([b"npz", *(n.encode() + archive.read(n) for n in archive.namelist())]))
io.savemat("corpus/octave.mat", {"s": {"L": variables["L"]}, "B": a})
with open("corpus/octave.mat", "r+b") as file:  # Octave gives a sparse logical the class uint8.
    file.seek(file.read().index(b"\5\2\0\0"))
    file.write(b"\x09")
open("corpus/pandas.csv", "w").write(",0,1\n0.5,1.0,2.0\n1.5,3.0,4.0\n")
open("corpus/r.txt", "w").write('"V1" "V2"\n"a b" 1 2\n"2" 3 4\n')
open("corpus/unquoted.txt", "w").write("u v w\n1 1 1 2\n2 2 1 4\n3 2 2 5\n")
io.mmwrite("corpus/array.mtx", a)
io.mmwrite("corpus/coordinate.mtx", sparse.coo_matrix(a))
gzip.open("corpus/table.gz", "wt").write('x;y\n1,5;"2"\n3;4D+00\n')
np.savetxt("corpus/table.csv", a, delimiter=",")
for width in "48":
    for name, header in {"sparse": [1211216, 2, 2, 4, 2, 2, 0, 1, 0, 1],
                         "dense": [1211216, 2, 2, -1], "vector": [1211214, 4]}.items():
        with open(f"corpus/{name}{width}.petsc", "wb") as file:
            file.write(np.array(header, ">i" + width).tobytes() + a.astype(">f8").tobytes())
END
exec ./fuzzer corpus -max_total_time="${1:-60}" -max_len=2048 -timeout=10 -print_final_stats=1
