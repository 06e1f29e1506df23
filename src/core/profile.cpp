#include "core/profile.hpp"

#include <petsclog.h>

#include "core/check.hpp"
#include "core/compat.hpp"

namespace pdre {
namespace {

constexpr int kNoPhase = -1;
constexpr std::array<const char*, kPhaseCount> kEventNames{
    "DREFactor",  "DRELinearSolve", "DREMultiply",   "DREOrthogonalize",
    "DREProject", "DREReduced",     "DREInputOutput"};

Profile totals;
int running_phase = kNoPhase;
double running_since = 0;
std::array<PetscLogEvent, kPhaseCount> events;
bool events_registered = false;

PetscErrorCode forget_events() {
  events_registered = false;
  return kPetscSuccess;
}

void register_events() {
  PetscClassId id = 0;
  check(PetscClassIdRegister("Riccati solver", &id));
  for (int i = 0; i < kPhaseCount; ++i)
    check(PetscLogEventRegister(kEventNames[i], id, &events[i]));
  check(PetscRegisterFinalize(forget_events));
  events_registered = true;
}

void switch_to(int phase) {
  const double now = wall_seconds();
  if (running_phase != kNoPhase) totals.seconds[running_phase] += now - running_since;
  running_phase = phase;
  running_since = now;
}

}  // namespace

const Profile& current_profile() { return totals; }

Profile operator-(Profile later, const Profile& earlier) {
  for (int i = 0; i < kPhaseCount; ++i) later.seconds[i] -= earlier.seconds[i];
  later.reductions -= earlier.reductions;
  later.reduced_bytes -= earlier.reduced_bytes;
  later.broadcasts -= earlier.broadcasts;
  later.broadcast_bytes -= earlier.broadcast_bytes;
  return later;
}

void count_reduction(std::size_t bytes) {
  ++totals.reductions;
  totals.reduced_bytes += static_cast<long>(bytes);
}

void count_broadcast(std::size_t bytes) {
  ++totals.broadcasts;
  totals.broadcast_bytes += static_cast<long>(bytes);
}

double wall_seconds() { return MPI_Wtime(); }

PhaseTimer::PhaseTimer(Phase phase)
    : phase_(static_cast<int>(phase)), enclosing_phase_(running_phase) {
  if (!events_registered) register_events();
  check(PetscLogEventBegin(events[phase_], nullptr, nullptr, nullptr, nullptr));
  switch_to(phase_);
}

PhaseTimer::~PhaseTimer() {
  switch_to(enclosing_phase_);
  static_cast<void>(PetscLogEventEnd(events[phase_], nullptr, nullptr, nullptr, nullptr));
}

}  // namespace pdre
