#include <cmath>

#include "core/mpi.hpp"
#include "core/text.hpp"
#include "linalg/sparse_builder.hpp"
#include "lqr/regulator.hpp"
#include "pdre/place.hpp"
#include "problem/evaluation.hpp"
#include "reduced/sensitivity.hpp"

namespace pdre {

Handle<Mat> cost_gradient(const Solution& solution, Vec x0) {
  const SolutionData& data = solution.data();
  checked_time(data, 0);
  require_form(data.form, Form::control, "the gradient of the cost");
  require_x(data, "the gradient of the cost");
  const char* lack = !data.model ? "the projection solver"
                     : data.axis.period > 0 || !data.model->equation.corners().empty()
                         ? "continuous time and constant coefficients"
                     : data.input_rows == 0
                         ? "a regular E, no reduced penalty, and a result of this version of pdre"
                         : nullptr;
  if (lack != nullptr) throw InputError(text("the gradient of the cost needs ", lack));

  const Layout& layout = data.V.layout;
  const Matrix coordinates = dot(LawCoordinates::of(data).basis, checked_state(x0, layout));
  const Block gradient =
      data.V * from_root(layout.comm(), [&] {
        const Matrix& p = data.model->compression;
        ReducedEquation equation = data.model->equation;
        equation.direct = tr(data.weights.coupling) * data.model->C;
        const Matrix last = p * data.Y[data.Y.size() - 1] * tr(p);
        return tr(p) * input_sensitivity(equation, data.times.back(), last, p * coordinates) *
               tr(data.weights.input_scaling);
      });
  if (data.input_rows == layout.size()) return to_mat(gradient);
  const Layout velocities(layout.comm(), PETSC_DECIDE, data.input_rows);
  return to_mat(row_shift(layout, velocities, -data.input_rows)(gradient));
}

}  // namespace pdre
