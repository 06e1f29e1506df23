#include "dense/sylvester.hpp"

#include "dense/lapack.hpp"

namespace pdre {

Matrix solve_sylvester(View t, View s, Matrix r) {
  if (r.empty()) return r;
  double shrinkage = 1;
  LAPACKE_dtrsyl_work(LAPACK_COL_MAJOR, t.transposed ? 'T' : 'N', 'N', -1, r.rows(), r.cols(),
                      t.data, t.stride, s.data, s.stride, r.data(), r.rows(), &shrinkage);
  scale(r, -1 / shrinkage);
  return r;
}

Matrix solve_graded_sylvester(View t, View s, Matrix r) {
  for (int j = 0, width = 0; j < s.rows; j += width) {
    width = j + 1 < s.rows && s(j + 1, j) != 0 ? 2 : 1;
    Matrix x = columns(r, j, width) - columns(r, 0, j) * part(s, 0, j, j, width);
    for (int end = t.rows, height = 0; end > 0; end -= height) {
      height = end > 1 && t(end - 1, end - 2) != 0 ? 2 : 1;
      const int i = end - height, rest = t.rows - end;
      assign(
          x, i, 0,
          solve_sylvester(part(t, i, i, height, height), part(s, j, j, width, width),
                          rows(x, i, height) + part(t, i, end, height, rest) * rows(x, end, rest)));
    }
    assign(r, 0, j, x);
  }
  return r;
}

}  // namespace pdre
