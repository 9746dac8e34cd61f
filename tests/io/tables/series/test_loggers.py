"""The exports of loggers, with made-up readings."""

import pytest

from femsesop.core._errors import InputError
from femsesop.io.tables.series import Clock, read_log, read_series

START = "2023-09-14 11:00"
TIMES, LEVELS, WARMTH = [0, 30.5, 7200], [3.125, 3.25, 2.875], [8.5, 8.75, 9.25]

LEV = """Data file for DataLogger.
====================
DATE       : 09/15/23
TIME       : 07:12:09
=====    BEGINNING OF DATA     =====
[Instrument info]
  Location                =North field, well 3
[Channel 1]
  Identification          =LEVEL
  Reference               =0.00      m
[Channel 2]
  Identification          =TEMPERATURE
[Instrument info from data header]
  Start Time              =14/09/2023 11:00:00
[CHANNEL 2 from data header]
  Identification          =TEMPERATURE
  Unit                    =°C
[Data]
3
2023/09/14 11:00:00.0       3.125       8.500
2023/09/14 11:00:30.5       3.250       8.750
2023/09/14 13:00:00.0       2.875       9.250
END OF DATA FILE OF DATALOGGER FOR WINDOWS
"""
MON = LEV.replace("[Instrument info]", "[Logger settings]\n  Instrument number  =    UTC+2  ")
DIVER_CSV = (
    MON.partition("[Data]")[0]
    + """
Date/time;Level[cm];Temperature[°C]
2023/09/14 11:00:00;3,125;8,500
2023/09/14 11:00:30.5;3,250;8,750
2023/09/14 13:00:00;2,875;9,250
END OF DATA FILE OF DATALOGGER FOR WINDOWS
"""
)
SOLINST_CSV = """Serial_number:
3141592
Project ID:
Quarry
Location:
Well 3
LEVEL
UNIT: m
Offset: 0.000000 m
TEMPERATURE
UNIT: °C
Date,Time,ms,LEVEL,TEMPERATURE
9/14/2023,11:00:00 am,0,3.125,8.500
9/14/2023,11:00:30 am,500,3.250,8.750
9/14/2023,01:00:00 pm,0,2.875,9.250
"""
ENTRY = """  <Log id="{}">
    <Date>2023/09/14</Date><Time>{}</Time><ms>{}</ms>
    <ch1>{}</ch1><ch2>{}</ch2>
  </Log>
"""
XLE = f"""<?xml version="1.0" encoding="UTF-8"?>
<Body_xle>
<File_info><Company>Sand & Sons</Company><Date>2023/09/15</Date></File_info>
<Ch1_data_header><Identification>LEVEL</Identification><Unit>m</Unit></Ch1_data_header>
<Ch2_data_header><Identification>TEMPERATURE</Identification><Unit>°C</Unit></Ch2_data_header>
<Data>
{ENTRY.format(1, "11:00:00", 0, 3.125, 8.5)}{ENTRY.format(2, "11:00:30", 500, "3,25", 8.75)}\
{ENTRY.format(3, "13:00:00", 0, 2.875, 9.25)}</Data>
</Body_xle>
"""
SEGMENT = """
Channels|2||
Samples|3|3|
Date|2023/09/14|2023/09/14|
Time|11:00:00.25|11:00:00.25|
Y_Unit_Label|m|°C|
X_Dimension|Time|Time|
X0|0.0E+0|0.0E+0|
Delta_X|0.1|0.1|
***End_of_Header***|||
X_Value|Level|Temperature|Comment
0.000|3.125|8.5|pump "A" on # 1
30.500|3.25|8.75
7.2E+3|2.875|9.25
""".replace("|", "\t")
LVM = "LabVIEW Measurement\t\nSeparator\tTab\nDate\t2023/09/14\n***End_of_Header***\t\n" + SEGMENT
WITHOUT_X = LVM.replace("0.000\t", "\t").replace("30.500\t", "\t").replace("7.2E+3\t", "\t")
WITH_MANY_X = """LabVIEW Measurement,
Separator,Comma
***End_of_Header***,
Channels,2,,,
Y_Unit_Label,m,,K,
***End_of_Header***,,,,
X_Value,Level,X_Value,Temperature,Comment
0,3.125,0.0,8.5
30.5,3.25,30.5,8.75
7200,2.875,7200,9.25
"""
EXPORTS = {
    "lev": LEV,
    "lev with commas": LEV.replace(".", ","),
    "mon": MON,
    "Diver's CSV": DIVER_CSV,
    "Diver's bare CSV": DIVER_CSV[DIVER_CSV.index("Date/time") :],
    "Solinst's CSV": SOLINST_CSV,
    "xle": XLE,
    "xle on one line": XLE.replace("\n", ""),
    "lvm": LVM,
    "lvm with commas": LVM.replace(".", ","),
    "lvm with a time for each channel": WITH_MANY_X,
}


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "export.txt").write_bytes(text.replace("\n", "\r\n").encode("cp1252"))
        return tmp_path / "export.txt"

    return write


def read(path, column="level", **options):
    clock = Clock(**{"unit": "s", "start": START, "site_zone": "+02:00"} | options)
    return read_log(path, clock, column=column)


@pytest.mark.parametrize("name", EXPORTS)
def test_each_channel_of_an_export_is_read(write, name):
    for column, values in {"level": LEVELS, "temperature": WARMTH}.items():
        log = read(write(EXPORTS[name]), column)
        assert (log.times.tolist(), log.values.tolist(), log.notes) == (TIMES, values, [])


@pytest.mark.parametrize("text", [LEV, DIVER_CSV, SOLINST_CSV, XLE])
def test_the_level_is_the_default_and_lines_keep_their_numbers(write, text):
    log = read(write(text), "u")
    assert log.values.tolist() == LEVELS and "of the logger's channels" in log.notes[0]
    series = read_series(write(text), 1, Clock("s"), positions={"Level": [0]})
    lines = text.split("\n")
    assert "13:00" in "".join(lines[series.rows[2] - 1 :][:2]).replace("01:00", "13:00")


@pytest.mark.parametrize("text", [MON, DIVER_CSV])
def test_a_diver_tells_its_zone(write, text):
    log = read(write(text), site_zone="UTC")
    assert log.times[0] == -7200 and "the logger's header says UTC+2" in log.notes[0]


def test_a_blank_does_not_move_the_next_channel(write):
    path = write(MON.replace("3.250", "     "))
    assert read(path).values.tolist() == [3.125, 2.875]
    assert read(path, "temperature").values.tolist() == WARMTH


def test_a_file_that_was_cut_short_is_named(write):
    assert "9 readings are announced, but 3" in read(write(LEV.replace("\n3\n", "\n9\n"))).notes[0]


def test_labview_counts_seconds(write):
    log = read(write(LVM), unit="h")
    assert log.times[-1] == 2 and "LabVIEW counts seconds" in log.notes[0]
    assert read(write(LVM), unit="h", file_unit="min").times[-1] == 120


def test_labview_without_a_column_of_times(write):
    later = WITHOUT_X[WITHOUT_X.index("\nChannels") :].replace("11:00:00.25", "11:01:00.75")
    log = read(write(WITHOUT_X + later))
    assert log.times.tolist() == [0, 0.1, 0.2, 60.5, 60.6, 60.7]
    assert log.values.tolist() == 2 * LEVELS and "start again" in log.notes[0]
    assert "taken to be Delta_X apart" in read(write(WITHOUT_X + "\t1\t2\n")).notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LEV.replace("       3.250       8.750", " 8.75"), "line 21: .* not clear which lack"),
        (LEV + LEV, "line 24: a second export"),
        (XLE[:-60], "ends before its readings"),
        (LVM.replace("\tTime\tTime", "\tFrequency\tFrequency"), "'Frequency', and not times"),
        (LVM + SEGMENT.replace("Level", "Flow"), "line 29: this segment has other channels"),
        (LVM.replace("30.500", "NaN"), "line 17: this is neither a row"),
        (WITH_MANY_X.replace("30.5,8", "31,8"), "line 9: the channels have different times"),
        (LVM.partition("X_Value")[0], "there are no readings"),
    ],
)
def test_damaged_exports_are_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        read(write(text))
