// Ogita, Rump and Oishi, Accurate sum and dot product, SIAM J. Sci. Comput. 26, 2005.

#include "linalg/accurate_sum.hpp"

#include <cmath>

#include "core/profile.hpp"
#include "dense/kernel_macros.hpp"
#include "linalg/sparse_product.hpp"

namespace pdre {
namespace {

[[gnu::always_inline]] inline void accumulate(double a, double b, double& sum, double& error) {
  const double product = a * b, next = sum + product, taken = next - sum;
  error += std::fma(a, b, -product) + ((sum - (next - taken)) + (product - taken));
  sum = next;
}

// Without the instruction std::fma is a call of the C library.
PDRE_WITH_FMA void add_rows(double factor, const AijRows& a, const double* x, double* sums,
                            double* errors) {
  for (int i = 0; i < a.count; ++i) {
    double sum = 0, error = 0;
    for (PetscInt k = a.starts[i]; k < a.starts[i + 1]; ++k)
      accumulate(a.values[k], x[a.columns[k]], sum, error);
    accumulate(factor, sum, sums[i], errors[i]);
    errors[i] += factor * error;
  }
}

}  // namespace

Matrix& AccurateSum::errors() {
  if (errors_.empty()) errors_ = Matrix(sum_.local.rows(), sum_.cols());
  return errors_;
}

AccurateSum& AccurateSum::add(double factor, const Block& x) {
  double* const lost = errors().data();
  for (std::size_t i = 0; i < x.local.size(); ++i)
    accumulate(factor, x.local.data()[i], sum_.local.data()[i], lost[i]);
  return *this;
}

AccurateSum& AccurateSum::add(double factor, Mat a, const Block& x) {
  const PhaseTimer timer(Phase::multiply);
  for_each_aij_part(a, x, [&](const AijRows& part, View entries) {
    for (int j = 0; j < entries.cols; ++j)
      add_rows(factor, part, columns(entries, j, 1).data, &sum_.local(0, j), &errors()(0, j));
  });
  return *this;
}

AccurateSum& AccurateSum::add(double factor, Mat a, const AccurateSum& x) {
  return add(factor, timed_product(a, x.remainder())).add(factor, a, x.value());
}

Block AccurateSum::value() const& { return AccurateSum(*this).value(); }

Block AccurateSum::value() && {
  if (!errors_.empty()) add_scaled(sum_.local, 1, errors_);
  return std::move(sum_);
}

Block AccurateSum::remainder() const {
  if (errors_.empty()) return {sum_.layout, sum_.cols()};
  return {sum_.layout, (sum_.local - value().local) + errors_};
}

}  // namespace pdre
