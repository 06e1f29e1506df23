#include "io/controller_file.hpp"

#include "dense/algebra.hpp"
#include "io/mat_output.hpp"

namespace pdre {

void write_controller(MPI_Comm comm, const Controller& controller, const std::string& path) {
  write_mat(comm, path,
            {{"a", controller.a},
             {"b", controller.b},
             {"c", controller.c},
             {"d", controller.d},
             {"characteristic_values", copy(tr(as_row(controller.characteristic_values)))},
             {"truncation_error", Matrix{{controller.truncation_error}}},
             {"error_estimate", Matrix{{controller.error_estimate}}}},
            controller.notes);
}

}  // namespace pdre
