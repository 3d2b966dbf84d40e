import pytest
from astropy.coordinates import Angle
from hypothesis import given
from hypothesis import strategies as st

from geotdoa.center_service.formats.angles.angle_table import parse_sexagesimal


@given(
    st.floats(-23.9, 23.9) | st.floats(-1, 1),
    st.sampled_from(["hours", "degrees"]),
    st.sampled_from([{"sep": ":"}, {"sep": " "}, {"sep": "", "pad": True}, {}, {"format": "unicode"}]),
    st.booleans(),
)
def test_what_astropy_writes(value, unit, style, signed):
    text = Angle(value, "hourangle" if unit == "hours" else "deg").to_string(
        precision=5, alwayssign=signed, **style
    )
    assert parse_sexagesimal(str(text)) == (pytest.approx(value, abs=1e-8), None if "sep" in style else unit)


@pytest.mark.parametrize(
    "text",
    [
        *(
            "-00:30:36",
            "-0 30 36,0",
            "\u221200:30:36.",
            "- 00  30  36",
            "-00:30.6",
            "-003036",
            "-0:29:60",
            "-0.51d",
        ),
        *(
            "-0°30'36\"",
            "-0° 30\u2032 36\u2033",
            "-0º30\u201936\u201d",
            "-0d30m36s.0",
            "-00*30:36",
            "-0deg 30.6'",
        ),
        *("-0°30'36''", "-0D30M36S"),
    ],
)
def test_minus_zero_degrees_keeps_its_sign(text):
    assert parse_sexagesimal(text).value == pytest.approx(-0.5 if "60" in text else -0.51)


@pytest.mark.parametrize(
    "text",
    [
        "",
        "12",
        "12.5",
        "1:2:3:4",
        "12:61:00",
        "12:30:75",
        "12.5:30",
        "12:30.5:10",
        "6:-54:57",
        "06 54 57 S",
        "6:11:30 PM",
    ],
)
def test_what_is_no_sexagesimal_angle(text):
    with pytest.raises(ValueError, match=r"not an angle|more than 60"):
        parse_sexagesimal(text)


@given(st.text("0123456789.,:+- hdms°'\"", max_size=14))
def test_any_cell_gives_an_angle_or_a_value_error(text):
    try:
        assert abs(parse_sexagesimal(text).value) < 1002
    except ValueError as error:
        assert repr(text) in str(error)
