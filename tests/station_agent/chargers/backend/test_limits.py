"""The backend may lower a limit, and can neither lift one nor cut the station out."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firmware_stubs.charger import Charger
from firmware_stubs.charger.wire import write_time
from station_agent.chargers.interface import Release
from tests.station_agent.chargers.backend.conftest import Site
from tests.station_agent.chargers.conftest import EPOCH_S

INTERVAL = "MeterValueSampleInterval", "SampledDataCtrlr/TxUpdatedInterval"
PASSWORD = "AuthorizationKey", "SecurityCtrlr/BasicAuthPassword"
DEFAULT, CHARGE = "TxDefaultProfile", "TxProfile"


def test_nothing_that_it_sets_or_clears_changes_the_charger_s_profiles(site):
    site.plug_in()
    site.limit(6.9, 600)
    ours = list(site.charger.device.profiles)
    for connector, name, purpose in (0, 7700, DEFAULT), (1, 5, DEFAULT), (1, 7701, CHARGE), (0, 7698, "max"):
        assert site.set_profile(connector, name, purpose, {0: 32}) == "Accepted"
    assert site.backend_calls("ClearChargingProfile", {}) == {"status": "Accepted"}
    assert site.backend_calls(
        "ClearChargingProfile", {"id" if site.is_16 else "chargingProfileId": 7700}
    ) == {"status": "Unknown"}
    assert site.charger.device.profiles == ours


def test_its_profiles_stack_as_on_a_charger_and_outlast_a_restart(protocol, site_for):
    site = site_for(protocol, connectors=2).connect()
    assert site.set_profile(1, 9, CHARGE, {0: 6}) == "Rejected"
    site.set_profile(0, 1, DEFAULT, {0: 20}, level=0)
    site.set_profile(0, 2, DEFAULT, {0: 16}, level=1, validTo=write_time(EPOCH_S + 10))
    assert site.backend_amps() == 16
    site.run(10)
    site.plug_in()
    assert site.backend_amps() == 20
    site.set_profile(1, 3, CHARGE, {0: 25, 20: 8}, schedule={"duration": 40})
    site.events.clear()
    site.restart_station()
    amps = [site.backend_amps(), site.run(20) or site.backend_amps(), site.run(20) or site.backend_amps()]
    assert amps == [25, 8, 20]
    site.set_profile(0, 4, "max", {0: 24}, kind="Absolute", schedule={"startSchedule": write_time(EPOCH_S)})
    site.plug_in(2, "OTHER")
    assert (site.backend_amps(1), site.backend_amps(2)) == (12, 12)


def test_a_daily_profile_recurs(site):
    yesterday = {"startSchedule": write_time(EPOCH_S - 86_400 + 30), "duration": 20}
    site.set_profile(0, 1, DEFAULT, {0: 0}, kind="Recurring", recurrencyKind="Daily", schedule=yesterday)
    assert [site.run(20) or site.backend_amps() for _ in range(3)] == [None, 0, None]


def test_the_profile_of_a_remote_start_is_held_for_that_charge(site):
    action = "RemoteStartTransaction" if site.is_16 else "RequestStartTransaction"
    site.charger.firmware.handlers[action] = lambda request, now_s: {"status": "Accepted"}
    bare = site.token("APP") | ({} if site.is_16 else {"remoteStartId": 1})
    site.backend_calls(action, bare | {"chargingProfile": site.profile(1, CHARGE, {0: 10})})
    assert (site.sent(action), site.backend_amps()) == ([bare], None)
    site.set_away(True).plug_in(id_tag="APP")
    assert (site.charger.is_charging(1), site.backend_amps()) == (True, 10)
    site.unplug()
    assert site.backend_amps() is None


def test_its_composite_schedule_is_the_lower_of_ours_and_its_own(site):
    site.plug_in()
    site.limit(11.04, 100)
    site.set_profile(1, 1, CHARGE, {0: 20, 30: 10})
    request = {"connectorId" if site.is_16 else "evseId": 1, "duration": 200, "chargingRateUnit": "A"}
    answer = site.backend_calls("GetCompositeSchedule", request)
    periods = answer["chargingSchedule" if site.is_16 else "schedule"]["chargingSchedulePeriod"]
    assert [(each["startPeriod"], each["limit"]) for each in periods] == [(0, 16), (30, 10), (100, 6)]


def test_it_is_shown_only_its_own_profiles(site_for):
    site = site_for("ocpp2.0.1").connect()
    site.default(4.14)
    request = {"requestId": 5, "chargingProfile": {}}
    assert site.backend_calls("GetChargingProfiles", request) == {"status": "NoProfiles"}
    site.set_profile(0, 1, DEFAULT, {0: 20})
    assert site.backend_calls("GetChargingProfiles", request) == {"status": "Accepted"}
    assert dict(site.got)["ReportChargingProfiles"]["chargingProfile"] == [site.profile(1, DEFAULT, {0: 20})]


@pytest.mark.parametrize(
    ("key", "variable", "value"),
    [
        ("CentralSystemURL", "NetworkConfiguration/OcppCsmsUrl", "example.org"),
        ("BackOffice-URL-wired", "OCPPCommCtrlr/NetworkConfigurationPriority", "1"),
        ("Cst_Anything", "Vendor/Anything", "WSS://example.org/ocpp"),
        ("SecurityProfile", "SecurityCtrlr/Identity", "3"),
        ("SmartChargingEnabled", "SmartChargingCtrlr/Enabled", "false"),
    ],
)
def test_a_setting_that_would_cut_us_out_is_refused_with_an_alarm(site, key, variable, value):
    before = len(site.calls_down)
    assert site.set_setting(key, variable, value) == "Rejected"
    assert (len(site.calls_down), site.alarms()) == (before, ["backend_refused"])


def test_no_setting_of_the_standard_is_taken_for_one(site_for):
    site = site_for("ocpp1.6").connect()
    keys = """AllowOfflineTxForUnknownId AuthorizationCacheEnabled AuthorizeRemoteTxRequests BlinkRepeat
        ClockAlignedDataInterval ConnectionTimeOut ConnectorPhaseRotation HeartbeatInterval LightIntensity
        LocalAuthorizeOffline LocalPreAuthorize MaxEnergyOnInvalidId MeterValuesAlignedData
        ResetRetries StopTransactionOnInvalidId StopTxnSampledData TransactionMessageAttempts
        CpoName NtpServerUri MinimumStatusDuration
        UnlockConnectorOnEVSideDisconnect WebSocketPingInterval CentralContractValidationAllowed"""
    assert "Rejected" not in {site.set_setting(key, "", "true") for key in keys.split()}
    assert site.alarms() == []


def test_a_network_profile_is_refused_and_the_rest_of_a_mixed_request_passes(site_for):
    site = site_for("ocpp2.0.1").connect()
    assert site.backend_calls("SetNetworkProfile", {"configurationSlot": 1}) == {"status": "Rejected"}
    items = [("SecurityCtrlr", "Identity"), ("AuthCtrlr", "LocalAuthorizeOffline")]
    data = [{"component": {"name": c}, "variable": {"name": v}, "attributeValue": "true"} for c, v in items]
    results = site.backend_calls("SetVariables", {"setVariableData": data})["setVariableResult"]
    statuses = {result["variable"]["name"]: result["attributeStatus"] for result in results}
    assert statuses == {"Identity": "Rejected", "LocalAuthorizeOffline": "Accepted"}


def test_a_new_password_is_the_station_s_to_keep_and_the_old_one_is_not_forgotten(site):
    before, value = len(site.calls_down), b"second password".hex() if site.is_16 else "second password"
    assert site.set_setting(*PASSWORD, value) == "Accepted"
    assert len(site.calls_down) == before
    password, tried = site.restart_station().driver.password, []
    for _ in range(3):
        tried.append(password.current)
        password.was_refused()
    assert tried[0] == b"second password"
    assert set(tried) == {b"second password", value.encode(), b"first password"}
    assert "second" not in repr(site.events)


def test_observing_changes_nothing_on_the_charger(protocol, site_for):
    site, new = site_for(protocol, observing=True), Charger("cp", 22.08, protocol=protocol)
    site.wall_offset_s += 5000
    site.connect().plug_in()
    assert site.set_profile(0, 1, DEFAULT, {0: 20}) == "Accepted"
    site.run(300)
    site.restart_station()
    assert site.kw() == pytest.approx(13.8)
    assert {action for action, _ in site.calls_down} == {"TriggerMessage", "SetChargingProfile"}
    assert (site.charger.firmware.settings, site.charger.device.flash_writes) == (new.firmware.settings, 1)
    assert site.charger.device.clock_offset_s == EPOCH_S
    assert len(site.readings()) == 5


@pytest.mark.parametrize("leave", [lambda site: site.observe(True), lambda site: site.command(Release("cp"))])
def test_its_profiles_and_settings_are_taken_over_and_handed_back(protocol, site_for, leave):
    site = site_for(protocol, observing=True).connect()
    site.set_profile(1, 1, DEFAULT, {0: 20})
    site.observe(False)
    site.default(4.14)
    site.plug_in()
    assert (site.kw(), site.backend_amps()) == (pytest.approx(4.14), 20)
    site.set_setting(*INTERVAL, "30")
    leave(site)
    site.run(5)
    assert site.kw() == pytest.approx(13.8)
    new = Charger("cp", 22.08, protocol=protocol).firmware
    assert site.charger.firmware.settings == new.settings | {new.keys.interval: "30"}


def test_a_maximum_that_it_set_while_the_station_observed_can_be_lifted_afterwards(protocol, site_for):
    site = site_for(protocol, observing=True).connect()
    site.set_profile(0, 4, "max", {0: 10}, kind="Absolute", schedule={"startSchedule": write_time(EPOCH_S)})
    site.observe(False)
    site.default(13.8)
    site.plug_in()
    assert site.backend_amps() == 10
    site.backend_calls("ClearChargingProfile", {})
    assert (site.kw(), site.backend_amps()) == (pytest.approx(13.8), None)


WORDS = """connectorId evseId csChargingProfiles chargingProfile chargingSchedule chargingSchedulePeriod id
    key value setVariableData component variable name transactionId idTag idToken reservationId duration limit
    chargingProfileCriteria localAuthorizationList requestedMessage idTagInfo status interval currentTime"""
JSON = st.recursive(
    st.sampled_from([None, True, 0, 1, -1, 10**30, 0.5, "", "Accepted", "TxProfile"]),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(WORDS.split()), inner, max_size=4)
    ),
    max_leaves=10,
)
ACTIONS = """CancelReservation ChangeConfiguration ClearChargingProfile GetChargingProfiles
    GetCompositeSchedule GetConfiguration RemoteStartTransaction ReserveNow SendLocalList SetChargingProfile
    SetVariables"""


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    st.sampled_from(["ocpp1.6", "ocpp2.1"]), st.dictionaries(st.sampled_from(WORDS.split()), JSON, min_size=5)
)
def test_no_payload_of_the_backend_s_upsets_the_station(protocol, payload):
    site = Site(protocol, validate=False).connect()
    site.default(4.14)
    site.plug_in()
    site.set_profile(0, 1, DEFAULT, {0: 20})
    for action in ACTIONS.split():
        assert site.backend_calls(action, payload) is not None
    assert site.kw() == pytest.approx(4.14)
    for action in "BootNotification", "StartTransaction", "TransactionEvent", "Heartbeat":
        site.scripts[action] = lambda _: (3, payload)
    site.reboot()
    site.plug_in()
    site.run(20)
    assert site.default(5.52).accepted
    site.file.close()
