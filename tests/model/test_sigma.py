import pytest
from pydantic import ValidationError

from ouvol.model.sigma import FAMILIES


@pytest.mark.parametrize("kind", ["abs_affine", "exp_shifted", "scott", "constant"])
def test_a_fit_may_go_as_low_as_the_fields_allow(kind):
    family = FAMILIES[kind]
    lowest = dict.fromkeys(family.model_fields.keys() - {"kind"}, family.lowest)
    assert family(kind=kind, **lowest).numbers() == lowest
    for name in lowest:
        with pytest.raises(ValidationError):
            family(kind=kind, **{**lowest, name: family.lowest - 1e-12})
