import subprocess
import sys

import pytest

from edge_agent.signals.quality import Quality, Scheme, judge, scheme_of

GOOD = [
    *["Good", "GOOD_DATA", "Good, Non-specific", "OPC_QUALITY_GOOD", "Good_Overload", "OK", "gut"],
    *["No error", True, "TRUE", None, "", 192, "192", 192.0, "192,0", "0xC0", 216, 128, 320],
    *[0x000400C0, 0x00960000, "OK (0x0)", "The operation succeeded. StatusGood (0x0)"],
]
BAD = [
    *["Bad", "BadSensorFailure", "Bad_Stale", "OPC_BAD_DATA", "CONFIG_ERROR", "Comm Failure"],
    *["I/O Timeout", "No Data", "Not good", "Not Connected", "Uncertain", "Bad (0x0)", "STALE"],
    *[False, "false", 8, 24, 68, 300, 500, 600, 257, 516, 770, -2147483132, 1073742081],
    *[0x80000000, "0x808C0000", "2156658688", "16#80310000", 0x40900000, 0x00040018, 0x00200000],
    "Whatever was updating this value has stopped. StatusUncertainLastUsableValue (0x40900000)",
]


@pytest.mark.parametrize(
    ("qualities", "verdict"),
    [
        (GOOD, Quality.GOOD),
        (BAD, Quality.BAD),
        ([0, 1, "0", 3, 100, 0.5, 12345, "A", "Auto", 2**40, [1]], Quality.UNKNOWN),
    ],
)
def test_quality_without_a_scheme(qualities, verdict):
    assert [quality for quality in qualities if judge(quality) is not verdict] == []


@pytest.mark.parametrize(
    ("field", "seen", "quality", "verdict"),
    [
        ("Quality", [], 0, Quality.UNKNOWN),
        ("Quality", [0, 1], 1, Quality.UNKNOWN),
        ("Quality", [192, 0], 0, Quality.BAD),
        ("StatusCode", [192, 0], 0, Quality.BAD),
        ("Quality", [0, "0x80000000"], 0, Quality.GOOD),
        ("status_code", [], 0, Quality.GOOD),
        ("status_code", [], 0x480, Quality.GOOD),
        ("dataintegrity", [], 0, Quality.BAD),
        ("OPCQuality", [], 2, Quality.BAD),
        ("IsGood", [], 1, Quality.GOOD),
        ("vib_valid", [], "0", Quality.BAD),
        ("Questionable", [], True, Quality.BAD),
        ("isbad", [], "False", Quality.GOOD),
        ("error_flag", [], 0, Quality.GOOD),
    ],
)
def test_name_or_other_codes_settle_a_small_number(field, seen, quality, verdict):
    assert judge(quality, scheme_of(field, seen)) is verdict


def test_every_opc_da_code_below_good_is_bad():
    assert {judge(code, Scheme.OPC_DA) for code in range(128)} == {Quality.BAD}


def test_rule_loads_without_numpy():
    code = "import sys, edge_agent.signals.quality; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
