#include "driver/monitor.hpp"

#include <fcntl.h>
#include <gtest/gtest.h>
#include <termios.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <functional>

namespace pdre {
namespace {

enum class Output { pipe, terminal, relayed_by_mpirun };

// All that the monitor of a solve with T = 2 prints.
std::string printed(Output output, const std::function<void(Monitor&)>& use, Options options = {}) {
  int ends[2] = {-1, -1};
  if (output == Output::pipe) {
    EXPECT_EQ(pipe(ends), 0);
  } else {
    ends[0] = posix_openpt(O_RDWR | O_NOCTTY);
    unlockpt(ends[0]);
    ends[1] = open(ptsname(ends[0]), O_WRONLY | O_NOCTTY);
    termios modes{};
    tcgetattr(ends[1], &modes);
    if (output == Output::relayed_by_mpirun) modes.c_oflag &= ~ONLCR;
    tcsetattr(ends[1], TCSANOW, &modes);
  }
  std::FILE* out = fdopen(ends[1], "w");
  options.monitor = true;
  {
    Monitor monitor(options, 2, true, out);
    use(monitor);
  }
  std::fclose(out);
  std::string all;
  for (char c = 0; read(ends[0], &c, 1) == 1;) all += c;
  close(ends[0]);
  return all;
}

// Ten steps of a basis, of which the fourth and the eighth are tested.
void grow(Monitor& monitor) {
  Progress before;
  for (int i = 1; i <= 10; ++i) {
    Progress step{.iteration = i, .columns = 2 * i, .seconds = 0.5 * i};
    if (i % 4 == 0) step.error_estimate = i == 4 ? 3e-5 : 5e-7, step.residual_norm = 4e-3;
    monitor.show_step(step, i > 1 ? &before : nullptr);
    before = step;
  }
}

TEST(Monitor, ALogHasTheFirstStepAndTheTests) {
  for (const Output output : {Output::pipe, Output::relayed_by_mpirun}) {
    EXPECT_EQ(printed(output, grow),
              "    1  columns    2  0.50 s\n"
              "    4  columns    8  error 3.00e-05 = 30 x rtol  2.00 s\n"
              "    8  columns   16  error 5.00e-07 = 0.5 x rtol  4.00 s\n");
  }
  const std::string log = printed(Output::pipe, grow, {.stop = Stop::residual, .atol = 1e-3});
  EXPECT_TRUE(log.ends_with("16  residual 4.00e-03 = 4 x atol  4.00 s\n")) << log;
}

TEST(Monitor, ATerminalHasOneLineThatKeepsTheLastError) {
  const std::string screen = printed(Output::terminal, grow);
  EXPECT_EQ(screen.find('\n'), screen.size() - 1);
  EXPECT_NE(screen.find("\r   10  columns   20  error 5.00e-07 = 0.5 x rtol"), std::string::npos);
}

TEST(Monitor, ALogOfManySlowTimeStepsStaysShort) {
  const auto lines = [](double seconds_per_step) {
    const auto march = [&](Monitor& monitor) {
      Progress before;
      for (int i = 1; i <= 10000; ++i) {
        const Progress step{i, 5, i * 2e-4, 1e-8, NAN, i * seconds_per_step};
        monitor.show_step(step, i > 1 ? &before : nullptr);
        before = step;
      }
    };
    return std::ranges::count(printed(Output::pipe, march), '\n');
  };
  EXPECT_EQ(lines(0), 1 + 10);
  EXPECT_GT(lines(10), 20);
  EXPECT_LT(lines(10), 60);
}

}  // namespace
}  // namespace pdre
