"""What the data showed about the plant and its log, beyond a plain linear fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from datasync_core.design.identify.nominal import Nominal
from datasync_core.design.identify.recording import Recording
from datasync_core.design.refusal import RefusalError
from datasync_core.model.fleet import DesignOptions


@dataclass(frozen=True, eq=False)
class Fitted:
    """A nominal model, with all that it took to explain the recording."""

    recording: Recording
    nominal: Nominal
    affine: bool
    options: DesignOptions
    corrected: bool = False  # whether it is a plain fit, rid of the bias of sensor noise
    limit: str | None = None  # where the search for it had to stop short

    def details(self) -> dict[str, Any]:
        recording, lags = self.recording, self.nominal.model.lags
        found = {
            "delay": min(lags),
            "offset": self.affine,
            "hidden_states": self.nominal.hidden,
            "outliers": recording.outliers,
            "joins": recording.joins,
            "same_row": recording.same_row == "yes",
            "search_limit": self.limit,
        }
        model = self.nominal.describe(recording.scales.with_constant(self.affine), self.affine)
        return {"input_delay": min(lags), "lags": list(lags), "model": model, "found": found}

    def sentences(self) -> str:
        """For the reason, each after a space. What the user has set is no finding."""
        recording, lags, hidden = self.recording, self.nominal.model.lags, self.nominal.hidden
        found = []
        if self.affine and not self.options.affine:
            found.append("a constant offset")
        if len(lags) > 1:
            found.append(f"a delay of {min(lags)} to {max(lags)} steps")
        elif lags[0] and self.options.given_delay is None:
            found.append(f"a delay of {counted(lags[0], 'step')}")
        if hidden:
            found.append(f"{counted(hidden, 'hidden state')}, for which an observer runs")
        if recording.same_row == "yes":
            found.append("an input that acts within its own row")
        if recording.outliers:
            found.append(counted(len(recording.outliers), "outlier"))
        if recording.joins:
            found.append(f"{counted(len(recording.joins), 'place')} where runs were joined")
        text = f" Found in the data and allowed for: {'; '.join(found)}." if found else ""
        return text + (f" {self.limit}" if self.limit else "")


def counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'s' * (count != 1)}"


def require_options(fitted: Fitted) -> None:
    """Refuse a model that needs what the user has ruled out."""
    given, delay = fitted.options.given_delay, min(fitted.nominal.model.lags)
    if fitted.affine and fitted.options.affine is False:
        raise contradicted_offset()
    if given is not None and fitted.recording.same_row == "yes":
        raise contradicted_delay(given, None)
    if given is not None and delay != given:
        raise contradicted_delay(given, delay)


def contradicted_offset() -> RefusalError:
    return RefusalError(
        "residuals",
        "The residuals contradict `affine: false`: the data show a constant offset.",
        "Remove `affine`, so that the data decide.",
    )


def contradicted_delay(given: int, found: int | None) -> RefusalError:
    """`found` is None for an input that acts within its own row."""
    shown = "an input that acts within its own row"
    if found is not None:
        shown = f"a delay of {counted(found, 'step')}"
    return RefusalError(
        "residuals",
        f"The residuals contradict `input_delay: {given}`: the data show {shown}.",
        "Remove `input_delay`, so that the data decide.",
    )
