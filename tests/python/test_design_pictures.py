"""What the pictures of designs show, against dense answers for the full plant."""

import numpy as np
import pytest
import scipy.io
from scipy import linalg, signal
from test_reduce import response, rod, standard

import pdre
from pdre import plotting


def curve(axes, label):
    return next(line for line in axes.lines if line.get_label() == label).get_xydata()[::60].T


def test_a_reduced_model():
    plant = rod(20)
    model, system = pdre.reduce(**plant, order=4), standard(**plant)
    values, gains, steps = plotting.plot(model).axes
    assert curve(values, "kept")[:, 0] == pytest.approx([2, model.hankel_values[1]])
    frequencies, errors = curve(gains, "error")
    wanted = [linalg.norm(response(system, s) - response(model, s), 2) for s in 1j * frequencies]
    assert errors == pytest.approx(wanted, rel=1e-2)
    a, b, c, _ = system
    times, outputs = curve(steps, "plant")
    wanted = c @ linalg.solve(a, (linalg.expm(times[-1] * a) - np.eye(60)) @ b)
    assert abs(wanted / outputs[-1] - 1).min() < 1e-6


@pytest.mark.parametrize("period", [None, 0.01])
def test_a_controller(period):
    given = rod(20)
    plant = given | dict(B=given["B"][:, :1], C=given["C"][:1])
    k = pdre.lqg(**plant, Bw=given["B"][:, 1:], Cz=given["C"][1:2], order=3, sample_time=period)
    _, gain, disturbance, nyquist, phase, impulse = plotting.plot(k).axes
    a, b, c, _ = standard(**given)
    seen = (a, b[:, :1], c[:1], np.zeros((1, 1)))
    seen = signal.cont2discrete(seen, period)[:4] if period else seen

    frequencies, gains = gain.lines[0].get_xydata()[::60].T
    points = np.exp(1j * period * frequencies) if period else 1j * frequencies
    loop = np.array([-(response(k, s) @ response(seen, s)).item() for s in points])
    assert gains == pytest.approx(abs(loop), rel=1e-4)
    assert np.ptp(phase.lines[-1].get_ydata()) == pytest.approx(k.phase_margin, rel=1e-2)
    distances = abs(1 + nyquist.lines[0].get_xydata() @ [1, 1j])
    assert distances.min() == pytest.approx(k.modulus_margin, rel=1e-2)

    closed = np.block([[seen[0] + seen[1] @ k.d @ seen[2], seen[1] @ k.c], [k.b @ seen[2], k.a]])
    start, output = np.r_[b[:, 1], np.zeros(3)], np.r_[c[1], np.zeros(3)]
    times, values = impulse.lines[1].get_xydata().T
    i = np.argmin(abs(times - 0.1))
    flow = np.linalg.matrix_power(closed, 10) if period else linalg.expm(times[i] * closed)
    assert values[i] == pytest.approx(output @ flow @ start, rel=1e-4)
    if not period:
        frequencies, gains = curve(disturbance, "with control")
        wanted = [abs(response((closed, start, output, 0), s)) for s in 1j * frequencies]
        assert gains == pytest.approx(wanted, rel=1e-3)


def test_the_files_of_the_command(tmp_path, capsys):
    for design in ("reduce", "lqg"):
        path = tmp_path / f"{design}.mat"
        words = ["-model", "convdiff2d", "-model_grid", 8, f"-{design}_order", 3]
        pdre._command.produce(words, f"-{design}_output", path, verbose=False)
        assert plotting.main([str(path), "--dpi", "20"]) == 0
        assert path.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    scipy.io.savemat(path, {"A": 1})
    assert plotting.main([str(path)]) == 2 and "no design" in capsys.readouterr().err
