#include "lqr/reference_table.hpp"

#include "core/text.hpp"
#include "lqr/reference.hpp"
#include "pdre/error.hpp"

namespace pdre {
namespace {

Reference as_reference(Matrix table, int outputs, double final_time) {
  if (table.cols() == 1 && table.rows() == outputs) table = copy(tr(table));
  const int samples = table.rows();
  if (samples > 0 && table.cols() == outputs + 1) {
    return {{table.data(), table.data() + samples}, copy(columns(table, 1, outputs))};
  }
  if (samples == 0 || table.cols() != outputs) {
    throw InputError(
        text("the reference is ", samples, "x", table.cols(), " but must have ", outputs,
             " columns, one for each output, or ", outputs + 1, " with the time first",
             samples == outputs || samples == outputs + 1 ? "; its transpose would fit" : ""));
  }
  std::vector<double> times(samples);
  for (int i = 1; i < samples; ++i) times[i] = i * final_time / (samples - 1);
  return {std::move(times), std::move(table)};
}

}  // namespace

Reference reference_from_table(Matrix table, int outputs, double final_time) {
  Reference reference = as_reference(std::move(table), outputs, final_time);
  make_segments(reference, outputs, final_time);
  return reference;
}

}  // namespace pdre
