"""The part of an epidemic that makes demand."""

from typing import NamedTuple

from jaxtyping import Array, ArrayLike, Float

#: The share of ICU patients who are ventilated, where no report tells it. It is the paper's.
VENTILATED_SHARE = 0.9


class Patients(NamedTuple):
    """New exposures, and the ward and ICU census."""

    exposures: Float[Array, "*axes"]
    ward: Float[Array, "*axes"]
    icu: Float[Array, "*axes"]

    def demand(
        self, per_exposure: ArrayLike, per_ward_patient: ArrayLike, per_icu_patient: ArrayLike
    ) -> Float[Array, "*axes"]:
        in_hospital = per_ward_patient * self.ward + per_icu_patient * self.icu
        return per_exposure * self.exposures + in_hospital
