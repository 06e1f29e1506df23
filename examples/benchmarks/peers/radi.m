% RADI of M-M.E.S.S. 3.0 for the algebraic equation, tuned for a symmetric A < 0 and E > 0: six
% Wachspress shifts take turns, and each is factored once. Only the gain is accumulated.

load problem.mat
run(fullfile(checkout, "mess_path.m"));

function x = solve_shifted(factors, b)
  x = -(factors.upper \ (factors.lower \ b));
end

start = tic;
[R, ~, order] = chol(-A, "vector");
A = A(order, order);
E = E(order, order);

% Rough ends of the spectrum: one step of inverse iteration, and a multiple of the diagonal.
smooth = R \ (R' \ full(sum(E, 2)));
clear R
slowest = -dot(smooth, A * smooth) / dot(smooth, E * smooth);
fastest = 3 * max(full(-diag(A)) ./ full(diag(E)));
shifts = mess_wachspress_n(slowest, fastest, 0, 6)(:);
for k = 1:numel(shifts)
  L = chol(-A - shifts(k) * E, "lower");
  factors(k) = struct("lower", matrix_type(L, "lower"), "upper", matrix_type(L', "upper"));
end

equation = struct("type", "T", "haveE", true, "A_", A, "E_", E,
                  "B", full(B(order, :)), "C", full(C(:, order)));
[operations, settings] = operatormanager(struct("norm", "fro"), "default");
operations.sol_ApE = @(~, ~, ~, shift, ~, b, ~) solve_shifted(factors(shifts == shift), b);
settings.shifts = struct("method", "precomputed", "p", shifts);
% This residual leaves about pdre's default tolerance in the gain of the rail.
settings.radi = struct("res_tol", 2e-7, "rel_diff_tol", 0, "maxiter", 300,
                       "compute_sol_fac", false, "get_ZZt", false);
found = mess_lrradi(equation, settings, operations);
gain(:, order) = found.K;
seconds = toc(start);

assert(found.res(end) < settings.radi.res_tol, "RADI did not converge");
width = found.niter * rows(C);
time = 0;
status = fileread("/proc/self/status");
save -v6 answer.mat seconds width gain time status
