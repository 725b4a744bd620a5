"""When the reports that a server asks for are due, on a fake clock. At second N the fleet draws N kW."""

import pytest

from aggregator.dispatch.live.openadr_xml import read_message
from aggregator.dispatch.live.settings import OpenAdrSettings
from aggregator.service.ven_registration import Registration
from tests.support import openadr_messages as xml


def sent(messages, until=8000, first_power_at=0):
    """When each report went out, and its values. `messages` maps a time to what the server says then."""
    now, reports, codes = 0, [], []
    granted, settings = read(xml.registered()), OpenAdrSettings(url="http://127.0.0.1:1")
    registration = Registration(granted, settings, lambda: now if now >= first_power_at else None)
    for now in range(until):
        if now in messages:
            registration.take(read(messages[now]), now)
        registration.take_readings(now)
        while registration.outbox:
            _, message_type, fields = registration.outbox.popleft()
            if message_type == "oadrUpdateReport":
                reports.append(
                    (now, [one["report_payload"]["value"] for one in fields["reports"][0]["intervals"]])
                )
            codes += [fields["response"]["response_code"]] if "response" in fields else []
    return reports, codes


def read(message):
    return read_message(xml.envelope(message).encode())


def ask(**request):
    return xml.create_report(xml.report_request(**request))


@pytest.mark.parametrize(
    ("request_", "reports"),
    [
        ({"step": "PT1M", "back": "PT1M", "period": (3600, "PT2M")}, [(3600, [3600]), (3660, [3660])]),
        ({"step": "PT1M", "back": "PT2M", "period": (3600, "PT3M")}, [(3660, [3600, 3660]), (3720, [3720])]),
        ({"step": "PT1H", "back": "PT1H", "period": (3600, "PT0S")}, [(3600, [3600]), (7200, [7200])]),
        ({"step": "PT0S", "back": "PT1H"}, [(100, [100]), (3700, [3700]), (7300, [7300])]),
        ({"step": "PT0S", "back": "PT0S"}, [(100, [100])]),
        ({"step": "PT0S", "back": "PT0S", "period": (3600, "PT0S")}, [(3600, [3600])]),
        ({"period": (0, "PT1M")}, []),
        ({"back": "PT0S", "unit": xml.power("none")}, [(100, [100_000])]),
    ],
)
def test_reports_keep_to_what_was_asked(request_, reports):
    assert sent({100: ask(**request_)}) == (reports, [200])


def test_no_reading_is_made_up_before_the_first_round():
    assert sent({0: ask(back="PT0S")}, 20, first_power_at=5)[0] == [(5, [5])]


@pytest.mark.parametrize("request_", [{"specifier": "other"}, {"unit": xml.power("k", "VA", "Apparent")}])
def test_a_report_that_was_not_offered_is_refused(request_):
    assert sent({0: ask(**request_)}, 20) == ([], [452])


@pytest.mark.parametrize("wrap", [str, xml.updated_report])
@pytest.mark.parametrize("wants_last", [False, True])
def test_a_cancelled_report_stops(wrap, wants_last):
    messages = {0: ask(step="PT10S", back="PT10S"), 15: wrap(xml.cancel_report("010", wants_last))}
    assert sent(messages, 50) == ([(0, [0]), (10, [10])] + [(15, [15])] * wants_last, [200, 200])
