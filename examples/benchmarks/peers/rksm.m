% RKSM-DRE with the settings of its authors' example, but direct solves. Every choice of what to
% time favours it: the ordering, the factor of E and the spectral bounds are left out, and it takes
% all steps but keeps only the last, because Octave would copy its growing array in each.

pkg load control
E = Z0 = [];
load problem.mat
addpath(checkout);
n = rows(A);
if isempty(E), E = speye(n); end
if isempty(Z0), Z0 = zeros(n, 1); end

order = symamd(spones(A) + spones(A') + spones(E));
A = A(order, order);
E = E(order, order);
L = chol(E, "lower");
model = struct("A", A, "E", E, "EL", L, "EU", L', "B", full(B(order, :)), "C", full(C(:, order)),
               "Z", full(Z0(order, :)));
loose = struct("tol", 1e-2, "v0", cos((1:n)'));
space = struct("m", 100, "tol", 1e-7, "ch", 0, "period", 1, "Hritz", 1, "iterative", 0,
               "smin", abs(eigs(A, E, 1, "sm", loose)), "smax", abs(eigs(A, E, 1, "lm", loose)));
step = dre_final_time / dre_steps;
stepping = struct("tim", dre_final_time, "stpsiz", dre_final_time / 10, "refinestep", step,
                  "alltimes", 0);

% It is written for MATLAB, where care has a default R and spdiags takes a lone argument. It uses
% neither that result nor the one of condest, which takes seconds in Octave, and it ends with plots.
global control_care
control_care = @care;
function X = care(A, B, Q)
  global control_care
  X = control_care(A, B, Q, eye(columns(B)));
end
for name = {"spdiags", "condest", "figure", "semilogy", "xlabel", "ylabel", "hold"}
  eval(["function unused = " name{1} "(varargin), unused = 1; end"]);
end

start = tic;
printed = evalc("[Z, ~, basis] = RKSM_DRE_FINAL(model, space, stepping);");
seconds = toc(start);

assert(any(strfind(printed, "Tolerance Reached")), "RKSM-DRE did not converge");
gain(:, order) = (model.B' * Z) * (Z' * E);
time = step;  % It stops one step short of the horizon.
width = columns(basis);
status = fileread("/proc/self/status");
save -v6 answer.mat seconds width gain time status
