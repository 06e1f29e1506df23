#include "linalg/inner_product.hpp"

#include "linalg/operator.hpp"

namespace pdre {

Block InnerProduct::probes(const Layout& layout, int count, int seed) const {
  const Block x = with_rows_scaled(signed_random_block(layout, count, seed),
                                   smooth_diagonal.cols() > 0 ? smooth_diagonal : diagonal, -0.5);
  return restriction ? restriction(x) : x;
}

InnerProduct diagonal_product(Block weights) {
  const auto shared = std::make_shared<const Block>(weights);
  const auto weigh = [shared](Block x) { return with_rows_scaled(std::move(x), *shared, 1); };
  const auto divide = [shared](const Block& x) { return with_rows_scaled(x, *shared, -1); };
  return {weights.cols() > 0 ? BlockMap(weigh) : BlockMap(), weigh, weigh, std::move(weights),
          divide};
}

InnerProduct mass_product(const Operator& pair, Block diagonal) {
  const auto unchanged = [](Block x) { return x; };
  return {[&pair](const Block& x) { return pair.apply_et(x); }, unchanged, unchanged,
          std::move(diagonal), unchanged};
}

InnerProduct general_product(Operator& pair, Block weights) {
  InnerProduct product = diagonal_product(std::move(weights));
  product.tested = [&pair, weigh = std::exchange(product.test_vectors, {})](const Block& b) {
    return weigh(pair.solve_et(b));
  };
  product.of_state = {};
  return product;
}

}  // namespace pdre
