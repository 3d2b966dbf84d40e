"""The two formats of the Minor Planet Center, against the same angles as a table."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from geotdoa.center_service.formats.angles.angle_files import read_observations
from geotdoa.common.errors import InputError
from geotdoa.common.times import parse_time
from tests.center_service.formats.angles.test_angle_files import CASES, calibrated
from tests.center_service.formats.orbits.samples import edited

PSV, MPC = ((CASES / name).read_text() for name in ("angles.psv", "angles-mpc80.txt"))
LINE = MPC.splitlines(keepends=True)[3]
ROVING = edited(LINE, " C2", " V2", "XXX", "247")
SITE = ROVING[:14] + "v" + ROVING[15:32] + "1  31.974000 +46.972500    75".ljust(45) + "247\n"
TITLES, *ROWS = ([cell.strip() for cell in line.split("|")] for line in PSV.splitlines() if "|" in line)
XML = '<?xml version="1.0"?>\n<ades version="2022"><obsBlock><obsData>{}</obsData></obsBlock></ades>'.format(
    "".join(
        f"<optical>{''.join(f'<{key}>{cell}</{key}>' for key, cell in zip(TITLES, row, strict=True))}</optical>"
        for row in ROWS
    )
)


def read(folder, text, target=()):
    (folder / "angles").write_text(text)
    return read_observations(folder / "angles", target, from_plate=True)


@pytest.mark.parametrize("text", [PSV, XML, PSV + PSV], ids=["psv", "xml", "two blocks"])
def test_ades_gives_its_angles_and_their_errors(tmp_path, text):
    first, *rest = read(tmp_path, text)
    assert (first.time_s, first.ra_deg, first.dec_deg) == (
        parse_time("2024-06-11T00:10"),
        272.8674506,
        -6.9156555,
    )
    assert (first.sigma_arcsec, first.satellite, len(rest)) == ((0.1, 0.1), ("2000-000A",), 11)


def test_ades_errors_of_time_count_and_deprecated_rows_do_not(tmp_path):
    text = "obsTime|ra|dec|rmsTime|deprecated\n2024-06-11T00:10:00Z|1|2|0.1|\n2024-06-11T00:20:00Z|3|4||X\n"
    assert [each.sigma_arcsec for each in read(tmp_path, text)] == [pytest.approx((1.504, 0), abs=1e-3)]


@pytest.mark.parametrize(
    "text",
    [
        LINE,
        LINE.lstrip(),
        ROVING + SITE,
        LINE + edited(LINE, " C2", " X2", "33.0", "34.0"),
        "COM 18 11 33.0\n" + LINE,
    ],
    ids=["plain", "mailed", "roving", "deleted", "comment"],
)
def test_the_80_columns_give_the_time_and_the_angles(tmp_path, text):
    [found] = read(tmp_path, text)
    assert found.time_s == pytest.approx(parse_time("2024-06-11T00:10:04.8"), abs=1e-6)
    assert (found.ra_deg, found.dec_deg) == pytest.approx((272.88751667, -6.91569722), abs=1e-8)
    assert found.satellite == ("DEMO001",)


def test_coarse_columns_keep_their_sign_and_the_target_is_chosen(tmp_path):
    coarse = "2006-032A     C2024 06 11.5     18 11.5     -00 30".ljust(77) + "XXX\n"
    [found] = read(tmp_path, MPC + coarse, ["2006-032A"])
    assert (found.time_s, found.ra_deg, found.dec_deg) == (parse_time("2024-06-11T12:00"), 272.875, -0.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MPC + edited(LINE, "-06", " -06"), "line 16: no line of the MPC's 80 columns"),
        (MPC + edited(LINE, "2024 06", "2024 6"), "line 16: no line of the MPC's 80 columns"),
        (edited(LINE, "2024 06", "2024 13"), "line 1: .* is not a time"),
        (edited(LINE, " C2", " S2"), "on the ground"),
        (edited(PSV, "|XXX|", "|500|"), "on the ground"),
        (ROVING + SITE + ROVING + edited(SITE, "31.9", "32.9"), "from the telescopes"),
        (edited(PSV, "272.8674506", ""), "line 13: ra is missing"),
        (PSV[:-20], "line 24: 6 cells under 9 titles"),
    ],
    ids=range(8),
)
def test_what_cannot_be_read_right_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_taking_them_as_geometric_gets_a_warning(caplog):
    read_observations(CASES / "angles.psv", (), from_plate=False)
    assert "--directions plate" in caplog.text


@given(
    st.sampled_from([PSV, XML, MPC]), st.floats(0, 1), st.integers(0, 5), st.text("019 .-|<\n\0é", max_size=3)
)
def test_damage_never_ends_in_a_traceback(tmp_path_factory, text, share, lost, added):
    index = int(share * len(text))
    try:
        found = read(tmp_path_factory.getbasetemp(), text[:index] + added + text[index + lost :])
    except InputError as error:
        assert "angles" in str(error)
    else:
        assert all(abs(each.ra_deg) <= 360 and abs(each.dec_deg) <= 90 for each in found)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "delays_m"),
    [
        ("angles.psv", [0, 14.2, -36.677, -9.19, -5.582]),
        ("angles-mpc80.txt", [0, 14.173, -36.662, -9.197, -5.613]),
    ],
)
def test_the_cases_give_the_delays_of_the_same_angles_in_a_table(capsys, name, delays_m):
    words = "--observer 46.9725 31.9740 75 --directions plate --accuracy-arcsec 0.1 --end 2024-06-11T13:00"
    toml = calibrated(capsys, "--angles", CASES / name, *words.split())
    found_m = [float(value) for value in re.findall(r"hardware_delay_m = (\S+)", toml)]
    assert found_m == pytest.approx(delays_m, abs=0.01)


def test_the_digits_of_a_line_give_its_rounding(tmp_path):
    coarse = "     DEMO001  C2024 06 11.00694 18 11 28.19 -06 54 56.4".ljust(77) + "XXX\n"
    psv = "obsTime|ra|dec|precTime|precRA|precDec\n2024-06-11T00:10:00Z|272.9|-6.9|10|0.01|0.1\n"
    for text in coarse, psv:
        assert read(tmp_path, text)[0].rounding_arcsec == pytest.approx((3.72, 0.029), rel=0.01)


@pytest.mark.slow
def test_times_that_are_all_rounded_alike_do_not_pass_for_exact(tmp_path, capsys):
    """The sample's times end in 000, so that cutting their last digit and adding one makes each 0.86 s late."""
    (tmp_path / "late").write_text(re.sub(r"(11\.\d{4})00", r"\g<1>1 ", MPC))
    words = "--observer 46.9725 31.9740 75 --directions plate --accuracy-arcsec 0.1 --end 2024-06-11T13:00"
    toml = calibrated(capsys, "--angles", tmp_path / "late", *words.split())
    delay_m, sigma_m = (
        float(re.findall(rf"hardware_delay{key}_m = (\S+)", toml)[-1]) for key in ("", "_sigma")
    )
    assert 20 < abs(delay_m + 5.6) < 4 * sigma_m
