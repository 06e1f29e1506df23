#pragma once

#include <optional>
#include <string>
#include <vector>

#include "io/result_file.hpp"
#include "pdre/lqr.hpp"

namespace pdre {

/// Collective. A file, `ones`, `zeros`, `random` or a number. Zeros if the option is not set.
Handle<Vec> read_state(const std::string& option, const Layout& layout);

/// What -lqr_x0 adds to a run. All of it is empty without that option.
struct RegulatorReport {
  std::vector<NamedArray> arrays;  ///< For write_result.
  /// For the summary, as label and value: {"predicted cost", "1.2345678"}.
  std::vector<std::pair<std::string, std::string>> summary;
  /// Why a simulation failed. The result is still to be written; the exit status is then 1.
  std::string failure;
  /// How the achieved cost contradicts the predicted one, if it does.
  std::string contradiction;
};

/// The options -lqr_x0 FILE[:NAME]|ones|zeros|random and -lqr_reference FILE[:NAME]|NUMBERS.
/// All functions are collective.
class RegulatorRun {
 public:
  /// Reads and checks the options before the solve. Throws InputError.
  RegulatorRun(const Problem& problem, const Options& options);
  /// The same for a result that was read from a file. The full model is simulated if there is one.
  RegulatorRun(const Solution& solution, std::optional<Problem> problem);

  RegulatorReport run(const Solution& solution) const;

 private:
  void read_options(const Layout& layout, Form form, int outputs, double final_time,
                    bool by_projection);

  std::optional<Problem> problem_;
  Handle<Vec> x0_;
  Reference reference_;
};

}  // namespace pdre
