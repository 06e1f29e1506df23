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

}  // namespace pdre
