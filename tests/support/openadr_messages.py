"""A server's OpenADR 2.0b messages, written by hand from the schema and not by openleadr."""

from datetime import UTC, datetime

VEN, REGISTRATION = "00123", "1.10"
LIGHTING = "<power:endDeviceAsset><power:mrid>Interior_Lighting</power:mrid></power:endDeviceAsset>"
_NAMESPACES = """xmlns="http://openadr.org/oadr-2.0b/2012/07"
  xmlns:ei="http://docs.oasis-open.org/ns/energyinterop/201110"
  xmlns:pyld="http://docs.oasis-open.org/ns/energyinterop/201110/payloads"
  xmlns:emix="http://docs.oasis-open.org/ns/emix/2011/06"
  xmlns:power="http://docs.oasis-open.org/ns/emix/2011/06/power"
  xmlns:scale="http://docs.oasis-open.org/ns/emix/2011/06/siscale"
  xmlns:xcal="urn:ietf:params:xml:ns:icalendar-2.0"
  xmlns:strm="urn:ietf:params:xml:ns:icalendar-2.0:stream"
"""
_VTN = "<ei:vtnID>lower-case-vtn</ei:vtnID>"
_REQUEST_ID = "<pyld:requestID>0007</pyld:requestID>"


def envelope(message):
    return (
        '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
        f"<oadrPayload {_NAMESPACES}>\n<oadrSignedObject>\n{message}\n</oadrSignedObject></oadrPayload>"
    )


def _message(tag, *parts):
    return f'<{tag} ei:schemaVersion="2.0b">{"".join(parts)}</{tag}>'


def _status(code=200):
    return f"<ei:eiResponse><ei:responseCode>{code}</ei:responseCode>{_REQUEST_ID}</ei:eiResponse>"


def _duration(length, tag="xcal:duration"):
    return f"<{tag}><xcal:duration>{length}</xcal:duration></{tag}>"


def _period(start, length):
    moment = f"{datetime.fromtimestamp(start, UTC):%Y-%m-%dT%H:%M:%SZ}"
    return (
        f"<xcal:properties><xcal:dtstart><xcal:date-time>{moment}</xcal:date-time></xcal:dtstart>"
        f"{_duration(length)}</xcal:properties>"
    )


def response(code=200):
    return _message("oadrResponse", _status(code))


def registered():
    transports = "<oadrTransport><oadrTransportName>simpleHttp</oadrTransportName></oadrTransport>"
    return _message(
        "oadrCreatedPartyRegistration",
        _status(),
        f"<ei:registrationID>{REGISTRATION}</ei:registrationID><ei:venID>{VEN}</ei:venID>{_VTN}",
        "<oadrProfiles><oadrProfile><oadrProfileName>2.0b</oadrProfileName>",
        f"<oadrTransports>{transports}</oadrTransports></oadrProfile></oadrProfiles>",
        _duration("PT0S", "oadrRequestedOadrPollFreq"),
    )


def cancel_registration(registration=REGISTRATION):
    return _message("oadrCancelPartyRegistration", _REQUEST_ID, target(registrationID=registration))


def register_again():
    return _message("oadrRequestReregistration", target(venID=VEN))


def target(**ids):
    return "".join(f"<ei:{tag}>{name}</ei:{tag}>" for tag, name in ids.items())


def power(scale, unit="W", kind="Real"):
    return f"""<power:power{kind}><power:itemDescription>{kind}Power</power:itemDescription>
      <power:itemUnits>{unit}</power:itemUnits><scale:siScaleCode>{scale}</scale:siScaleCode>
      <power:powerAttributes><power:hertz>60</power:hertz><power:voltage>110</power:voltage>
      <power:ac>true</power:ac></power:powerAttributes></power:power{kind}>"""


def signal(name, kind, *values, length="PT60S", unit="", targets=""):
    intervals = "".join(
        f"""<ei:interval>{_duration(length)}<xcal:uid><xcal:text>{number}</xcal:text></xcal:uid>
          <ei:signalPayload><ei:payloadFloat><ei:value>{value}</ei:value></ei:payloadFloat></ei:signalPayload>
        </ei:interval>"""
        for number, value in enumerate(values)
    )
    return f"""<ei:eiEventSignal><strm:intervals>{intervals}</strm:intervals>
      {targets and f"<ei:eiTarget>{targets}</ei:eiTarget>"}
      {target(signalName=name, signalType=kind, signalID=name)}{unit}</ei:eiEventSignal>"""


def level(*values, **more):
    return signal("SIMPLE", "level", *values, **more)


def event(
    *signals, event_id="e", modification=0, priority=0, status="far", test="false", start=1000, targets=""
):
    return f"""<oadrEvent><ei:eiEvent>
      <ei:eventDescriptor>{target(eventID=event_id, modificationNumber=modification, priority=priority)}
        <ei:eiMarketContext><emix:marketContext>urn:example:peak</emix:marketContext></ei:eiMarketContext>
        {target(createdDateTime="2026-01-01T00:00:00.000Z", eventStatus=status, testEvent=test)}
      </ei:eventDescriptor>
      <ei:eiActivePeriod>{_period(start, "PT60S")}<xcal:components/></ei:eiActivePeriod>
      <ei:eiEventSignals>{"".join(signals)}</ei:eiEventSignals>
      <ei:eiTarget>{targets}</ei:eiTarget>
    </ei:eiEvent><oadrResponseRequired>always</oadrResponseRequired></oadrEvent>"""


def distribute(*events):
    return _message("oadrDistributeEvent", _status(), _REQUEST_ID, _VTN, *events)


def report_request(request_id="010", step="PT1S", back="PT1S", period=None, unit="", specifier="fleet-power"):
    return f"""<oadrReportRequest>{target(reportRequestID=request_id)}<ei:reportSpecifier>
      {target(reportSpecifierID=specifier)}
      {_duration(step, "xcal:granularity")}{_duration(back, "ei:reportBackDuration")}
      {f"<ei:reportInterval>{_period(*period)}</ei:reportInterval>" if period else ""}
      <ei:specifierPayload>{target(rID="power")}{unit}{target(readingType="x-notApplicable")}</ei:specifierPayload>
    </ei:reportSpecifier></oadrReportRequest>"""


def registered_report(*requests):
    return _message("oadrRegisteredReport", _status(), *requests)


def create_report(*requests):
    return _message("oadrCreateReport", _REQUEST_ID, *requests)


def cancel_report(request_id, wants_last):
    follow = f"<pyld:reportToFollow>{str(wants_last).lower()}</pyld:reportToFollow>"
    return _message("oadrCancelReport", _REQUEST_ID, target(reportRequestID=request_id), follow)


def updated_report(cancellation=""):
    return _message("oadrUpdatedReport", _status(), cancellation)
