"""How far a loop is from instability, in standard deviations of a model's error.

An error noise Delta spread in the coefficients feeds back through M, the loop's response from the
model's noise to its whitened terms. A pole crosses the unit circle where det(I - Delta M) = 0, and
for standard normal Delta the eigenvalues of Delta M have a standard deviation of about the
Frobenius norm of M.

Most coefficients of a long model describe the noise. They stay uncertain however small that is,
but move no pole of the plant. So the response of a reference loop is taken off M, which leaves
what the plant's answer to the input contributes. At each frequency, the better of two counts:

- The loop of least response. This is Vinnicombe's test in the gap between the fitted and the true
  plant. It is sharp for quiet data, and needs that gap to be small.
- The loop of least uncertainty, which recorded the data and is known to have been stable.
  It needs no knowledge of the plant at frequencies where both loops do the same.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from datasync_core.design.identify.models import CIRCLE, LASTING, Arx, lasting_oscillations
from datasync_core.model.gains import StateSpace


class RobustnessTest:
    """Tests controllers, in state-space form from x to u, against one model and its error."""

    def __init__(self, arx: Arx, *, allows_hum: bool = False) -> None:
        self.arx, self._allows_hum = arx, allows_hum
        self._plant = arx.state_space()
        self._grid = Spectrum(arx, CIRCLE)

    def margin(self, controller: StateSpace, enough: float = 0.0) -> float:
        """Return the distance to instability in standard deviations; negative if already unstable.

        Below `enough`, it is only an upper bound, which is quicker to find.
        """
        margin = self._margin(controller, enough, np.zeros(0))
        if margin < enough and self._allows_hum and len(self._hum):
            return self._margin(controller, enough, self._hum)
        return margin

    @cached_property
    def _hum(self) -> np.ndarray:
        """Poles of oscillations that last as long as the data, and that the input does not drive.

        These come from outside, as the hum of the mains does, and no controller changes them.
        """
        arx, n = self.arx, self.arx.n
        poles = np.linalg.eigvals(self._plant[0])
        poles = poles[lasting_oscillations(poles, arx.spare)]
        equation = arx.equation(poles)
        mode = _adjoint(np.linalg.svd(equation[:, :, :n])[0][:, :, -1:])
        uncertainty = _size(mode @ arx.noise) * _size(arx.along(arx.spread, poles)[:, :, n:])
        return np.asarray(poles[_size(mode @ equation[:, :, n:]) < 3 * uncertainty])

    def _margin(self, controller: StateSpace, enough: float, hum: np.ndarray) -> float:
        margin = self._distance(controller, self._grid, hum)
        if margin < enough:
            return margin
        poles = self.poles(controller)
        for tone in hum:  # one pole each: the controller may have another there
            nearest = np.argmin(np.abs(poles - tone))
            if abs(poles[nearest] - tone) < LASTING / self.arx.spare:
                poles = np.delete(poles, nearest)
        # A sharp peak lies beside a pole, where a fixed grid could step over it.
        sharp = poles[(poles.imag >= 0) & (np.abs(np.abs(poles) - 1) < 0.04)]
        sharp = sharp[np.argsort(np.abs(np.abs(sharp) - 1))[:16]]
        if len(sharp):
            beside = np.angle(sharp)[:, None] + np.outer(1 - np.abs(sharp), [-1, 0, 1])
            spectrum = Spectrum(self.arx, np.exp(1j * beside.ravel()), self._grid)
            margin = min(margin, self._distance(controller, spectrum, hum))
        return margin if np.abs(poles).max() < 1 - 1e-9 else -margin

    def poles(self, controller: StateSpace) -> np.ndarray:
        A, B = self._plant
        return loop_poles((A, B, np.eye(self.arx.n, len(A))), controller)

    def _distance(self, controller: StateSpace, spectrum: Spectrum, hum: np.ndarray) -> float:
        try:
            pairs = loop_response(spectrum.equation, controller, spectrum.z, self.arx.noise)
        except np.linalg.LinAlgError:  # a pole on the circle
            return 0.0
        sizes = [np.hypot(_size(uncertainty @ pairs), rest) for uncertainty, rest in spectrum.tests]
        apart = (np.abs(spectrum.z[:, None] - hum) > 0.03).all(axis=1)
        peak = np.min(sizes, axis=0)[apart].max(initial=0.0)
        return float(1 / max(peak, 1e-15)) if np.isfinite(peak) else 0.0


class Spectrum:
    """A model at some points z. Each of `tests` is a map from (x, u) to M, and an added error.

    The points rise in frequency, or else lie between those of a `grid` that does.
    """

    def __init__(self, arx: Arx, z: np.ndarray, grid: Spectrum | None = None) -> None:
        self.z, self.equation = z, arx.equation(z)
        uncertainty = arx.along(arx.spread, z)
        self.tests = [(uncertainty, np.zeros(len(z)))]
        past = sum(0 <= signal < arx.n for signal, _ in arx.terms)
        if past == arx.n:
            return
        # About the square of M for the coefficients of the noise. Their error scales all others.
        share = past / max(arx.spare, 1)
        uncertainty = np.linalg.qr(uncertainty, mode="r") * np.sqrt(1 + share)
        basis, triangle = np.linalg.qr(_adjoint(self.equation), mode="complete")
        motions = basis[:, :, arx.n :]  # the pairs (x, u) that need no noise
        inverse = np.linalg.inv(_adjoint(triangle[:, : arx.n]))
        least = basis[:, :, : arx.n] @ inverse @ arx.noise
        driven = uncertainty @ motions
        gap = 2 * _size(driven) * _size(least)  # twice, as the test holds to first order only
        if grid is not None:
            gap = np.maximum(gap, np.interp(abs(np.angle(z)), np.angle(grid.z), grid.tests[0][1]))
        else:
            # A huge gain of either sign is near infinity. Its sign shows where it has fallen to 1.
            high = np.linalg.svd(motions[:, arx.n :], compute_uv=False)[:, -1] < np.sqrt(0.5)
            for index in np.flatnonzero(high[:-1])[::-1]:
                gap[index] = max(gap[index], gap[index + 1])

        directions, sizes = np.linalg.qr(driven)
        counted = _adjoint(directions) @ uncertainty
        recorded = least - motions @ np.linalg.solve(sizes, counted @ least)
        # Beside an integrator, that reference may itself lean on an input of doubtful effect.
        leaning = _size(self.equation[:, :, arx.n :] @ recorded[:, arx.n :]) / _size(arx.noise)
        excess = np.sqrt(
            np.maximum(_size(uncertainty @ recorded) ** 2 - 2 * share * (1 + share), 0)
        )
        self.tests = [(driven @ _adjoint(motions), gap), (counted, np.minimum(leaning, 1) * excess)]


def loop_poles(plant: tuple[np.ndarray, ...], controller: StateSpace) -> np.ndarray:
    """Return the closed loop's poles. `plant` is A, B and H, for the measured x = H s."""
    (A, B, H), (Ac, Bc, Cc, Dc) = plant, controller
    return np.linalg.eigvals(np.block([[A + B @ Dc @ H, B @ Cc], [Bc @ H, Ac]]))


def loop_response(
    equation: np.ndarray, controller: StateSpace, z: np.ndarray, source: np.ndarray
) -> np.ndarray:
    """The amplitudes of (x, u) at each z, where `equation` (x, u) = `source`.

    Further rows of `source` are added to the controller's next state.
    Plant and controller are solved together, as either may have poles on the circle.
    """
    A, B, C, D = controller
    n, size = D.shape[1], D.shape[1] + len(A)
    pair = np.vstack([np.eye(n, size), np.hstack([D, C])])
    right = np.pad(source, ((0, size - len(source)), (0, 0)))[None]
    found = []
    for piece in np.array_split(np.arange(len(z)), 1 + len(z) * size**2 // 2**21):
        memory = z[piece, None, None] * np.eye(len(A), size, k=n) - np.hstack([B, A])
        found.append(pair @ np.linalg.solve(np.hstack([equation[piece] @ pair, memory]), right))
    return np.concatenate(found)


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return np.asarray(matrices.conj().transpose(0, 2, 1))


def _size(matrices: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.norm(matrices, axis=(-2, -1)))
