#include "reduced/dynamics.hpp"

namespace pdre {

Value Value::in_basis(View p) const {
  Value result(Symmetric::in_basis(p), gain);
  if (gain) result.gain->value = tr(p) * gain->value;
  return result;
}

Value Value::leading(int count) const {
  Value result(Symmetric::leading(count), gain);
  if (gain) result.gain->value = resized(gain->value, count, gain->value.cols());
  return result;
}

Value Integration::next() {
  for (;;) {
    if (std::optional<Value> y = advance()) return std::move(*y);
  }
}

}  // namespace pdre
