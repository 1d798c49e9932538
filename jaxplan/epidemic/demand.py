"""From patients to the units of a resource that they need."""

from typing import NamedTuple

from jaxtyping import Array, ArrayLike, Float


class Patients(NamedTuple):
    """The part of an epidemic that makes demand: new exposures, and the ward and ICU census."""

    exposures: Float[Array, "*axes"]
    ward: Float[Array, "*axes"]
    icu: Float[Array, "*axes"]

    def demand(
        self, per_exposure: ArrayLike, per_ward_patient: ArrayLike, per_icu_patient: ArrayLike
    ) -> Float[Array, "*axes"]:
        in_hospital = per_ward_patient * self.ward + per_icu_patient * self.icu
        return per_exposure * self.exposures + in_hospital
