"""A workbook's own day 0, and the built-in dates and times of its other editions."""

import datetime
import io

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

import bvreliability as bvr


def read(header, rows, format_id, epoch=CALENDAR_WINDOWS_1900):
    book = openpyxl.Workbook()
    book.epoch = epoch
    book.active.append(header)
    for row in rows:
        book.active.append(row)
        for cell in book.active[book.active.max_row]:
            cell.number_format = "General"
            cell._style.numFmtId = format_id  # a built-in format is stored by its number alone
    book.save(stream := io.BytesIO())
    stream.seek(0)
    return bvr.read_data(stream)


@pytest.mark.parametrize("format_id", [0, 14, 31, 57])
@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
def test_dates_count_from_the_workbooks_own_day_0(format_id, epoch):
    day = (datetime.datetime(2024, 1, 1) - epoch).days
    rows = [(day, day + 60, day + 100), (day + 14, None, day + 50)]
    log = read(["start", "failed1", "failed2"], rows, format_id, epoch)
    assert bvr.ages(log, as_of="2024-06-30").time1.tolist() == [60, 167]


@pytest.mark.parametrize("format_id", [20, 32, 33, 55, 79])
def test_times_are_durations(format_id):
    times = read(["time1", "time2"], [(0.25, 0.5), (0.125, 0.75)], format_id)
    assert bvr.FreundCensored(times, time_unit="h").endog[:, 0].tolist() == [6, 3]
