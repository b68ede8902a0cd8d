import pytest
from hypothesis import given
from hypothesis import strategies as st

from scenarios import units
from scenarios.units import DENSITY, FRACTURE_ENERGY, LENGTH, MODULUS, STRESS, TIME, format_quantity


@pytest.mark.parametrize(
    ("dimension", "spellings", "expected"),
    [
        (STRESS, ["40MPa", "40 MPa", " 40\xa0MPa ", "4e7", 4e7, 40_000_000, "40 N/mm^2", "40 N/mm²", "0.04 GPa"], 4e7),
        (TIME, ["9 us", "9 \N{MICRO SIGN}s", "9\N{GREEK SMALL LETTER MU}s", "9000 ns", "9 microseconds"], 9e-6),
        (DENSITY, ["2440 kg/m³", "2440 kg/m^3", "2440 kg/m3", "2440 kg m⁻³", "2.44 g/cm**3", 2440], 2440),
        (LENGTH, ["2.07 mm", "2070 µm", "0.00207 m", 0.00207], 0.00207),
        (FRACTURE_ENERGY, ["200 J/m²", "0.2 N/mm"], 200),
        (STRESS, ["\N{MINUS SIGN}4 MPa"], -4e6),
    ],
)
def test_every_spelling_gives_the_same_double(dimension, spellings, expected):
    assert [dimension.parse(text) for text in spellings] == [expected] * len(spellings)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("40", "no unit"),
        ("40 mpa", "case-sensitive"),
        ("40 mPa", "case-sensitive"),
        ("40 mm", "not a unit of stress"),
        ("2,5 MPa", "ambiguous"),
        ("40 000 Pa", "ambiguous"),
        ("nan", "not a stress"),
        ("1e999 Pa", "finite"),
        (True, "not a stress"),
        ("1 Pa^9^9^9", "not a unit"),
        ("1 " + "m*" * 40 + "Pa", "at most"),
        ("1 __import__('os')", "not a unit"),
    ],
)
def test_a_doubtful_quantity_is_refused_with_its_cause(text, cause):
    with pytest.raises(ValueError, match=cause):
        STRESS.parse(text)


def test_a_modulus_in_bare_megapascals_is_refused():
    with pytest.raises(ValueError, match="no unit"):
        MODULUS.parse(210000)


def test_the_table_of_common_units_agrees_with_pint():
    for dimension in (value for value in vars(units).values() if isinstance(value, units.Dimension)):
        for unit, factor in dimension.common.items():
            assert dimension._factor_from_pint(unit) == pytest.approx(factor, rel=1e-14)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_stored_text_reads_back_exactly(value):
    assert STRESS.parse(STRESS.text(value)) == value


def test_quantities_print_with_a_fitting_prefix():
    assert [format_quantity(4e7, "Pa"), format_quantity(1e-3, "m"), format_quantity(0, "s")] == [
        "40 MPa",
        "1 mm",
        "0 s",
    ]
