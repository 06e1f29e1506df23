#include "dense/exponential.hpp"

#include <array>

namespace pdre {

// The Taylor polynomial of degree 12 as a polynomial in a⁴ (Paterson and Stockmeyer).
Matrix small_exponential_minus_identity(const Matrix& a) {
  std::array<double, 13> coefficients{1};
  for (int i = 1; i < 13; ++i) coefficients[i] = coefficients[i - 1] / i;
  const Matrix a2 = a * a, a3 = a2 * a, a4 = a2 * a2;
  Matrix result = coefficients[12] * a4;
  for (int first = 8; first >= 0; first -= 4) {
    add_scaled(result, coefficients[first + 3], a3);
    add_scaled(result, coefficients[first + 2], a2);
    add_scaled(result, coefficients[first + 1], a);
    if (first == 0) break;
    add_to_diagonal(result, coefficients[first]);
    result = result * a4;
  }
  return result;
}

}  // namespace pdre
