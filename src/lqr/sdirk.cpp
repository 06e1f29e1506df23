#include "lqr/sdirk.hpp"

#include <bit>
#include <cstring>

#include "core/compat.hpp"
#include "core/text.hpp"

namespace pdre {
namespace {

constexpr const char* kName = "pdre_sdirk4";
constexpr double kDefaultRtol = 1e-5;
constexpr PetscInt kDefaultMostSteps = 200000;

bool registered = false;

// PETSc forgets its schemes when it is finalised, and may be initialised again.
PetscErrorCode forget_registration() {
  registered = false;
  return kPetscSuccess;
}

void register_scheme() {
  using Tableau = std::array<Sdirk::Row, Sdirk::kStages>;
  const Tableau tableau{{{1. / 4},
                         {1. / 2, 1. / 4},
                         {17. / 50, -1. / 25, 1. / 4},
                         {371. / 1360, -137. / 2720, 15. / 544, 1. / 4},
                         Sdirk::kWeights}};
  const auto entries = std::bit_cast<std::array<double, sizeof tableau / sizeof(double)>>(tableau);
  const decltype(entries) no_explicit_part{};
  check(TSARKIMEXRegister(kName, Sdirk::kOrder, Sdirk::kStages, entries.data(), nullptr, nullptr,
                          no_explicit_part.data(), nullptr, nullptr, Sdirk::kEmbeddedWeights.data(),
                          nullptr, 1, Sdirk::kWeights.data(), nullptr));
  check(PetscRegisterFinalize(forget_registration));
  registered = true;
}

template <class Object>
bool has_type(Object object, const char* type) {
  PetscBool same = PETSC_FALSE;
  check(PetscObjectTypeCompare(as_object(object), type, &same));
  return same == PETSC_TRUE;
}

void configure(TS ts) {
  if (!registered) register_scheme();
  check(TSSetType(ts, TSARKIMEX));
  check(TSARKIMEXSetType(ts, kName));
  check(TSARKIMEXSetFullyImplicit(ts, PETSC_TRUE));
  check(TSSetEquationType(ts, TS_EQ_IMPLICIT));
  check(TSSetProblemType(ts, TS_LINEAR));
  check(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_STEPOVER));
  check(TSSetTolerances(ts, 0, nullptr, kDefaultRtol, nullptr));
  check(TSSetMaxSteps(ts, kDefaultMostSteps));
  check(TSSetErrorIfStepFails(ts, PETSC_FALSE));
  TSAdapt adapt = nullptr;
  check(TSGetAdapt(ts, &adapt));
  check(TSAdaptSetType(adapt, TSADAPTNONE));
}

void require_unchanged(TS ts, const std::string& prefix) {
  TSAdapt adapt = nullptr;
  TSARKIMEXType scheme = "";
  check(TSGetAdapt(ts, &adapt));
  if (has_type(ts, TSARKIMEX)) check(TSARKIMEXGetType(ts, &scheme));
  if (std::strcmp(scheme, kName) != 0 || !has_type(adapt, TSADAPTNONE)) {
    throw InputError(
        text("the closed loop has its own method and step control, which the type "
             "options cannot replace. Use -",
             prefix, "ts_rtol and -", prefix, "ts_adapt_dt_max"));
  }
}

}  // namespace

Handle<TS> Sdirk::create(MPI_Comm comm, const std::string& prefix) {
  Handle<TS> ts;
  check(TSCreate(comm, ts.out()));
  check(TSSetOptionsPrefix(ts, prefix.c_str()));
  configure(ts);
  try {
    const QuietErrors quiet;
    check(TSSetFromOptions(ts));
  } catch (const PetscFailure& failure) {
    // All ranks read the same options, so all of them get here.
    throw InputError(text("the -", prefix, "ts_* options cannot be used: ", failure.what()));
  }
  require_unchanged(ts, prefix);
  const double rtol = limits(ts).rtol;
  if (!(rtol >= 1e-12 && rtol < 1)) {
    throw InputError(text("-", prefix, "ts_rtol must lie between 1e-12 and 1, not ", rtol));
  }
  return ts;
}

StepLimits Sdirk::limits(TS ts) {
  StepLimits limits;
  TSAdapt adapt = nullptr;
  PetscInt most_steps = 0;
  check(TSGetTolerances(ts, nullptr, nullptr, &limits.rtol, nullptr));
  check(TSGetAdapt(ts, &adapt));
  check(TSAdaptGetStepLimits(adapt, nullptr, &limits.longest));
  check(TSGetMaxSteps(ts, &most_steps));
  limits.most_steps = most_steps;
  return limits;
}

}  // namespace pdre
