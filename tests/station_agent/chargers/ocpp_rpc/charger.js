// A scripted charger on ocpp-rpc, whose strict mode checks every frame in both directions.
// It boots, takes a reservation, charges until it is limited and stopped, and prints the calls it got.
const { RPCClient } = require("ocpp-rpc");

const [endpoint, protocol, password] = process.argv.slice(2);
const client = new RPCClient({
  endpoint, password, identity: "cp", protocols: [protocol], strictMode: true, reconnect: false,
});
const accepted = { status: "Accepted" };
const now = () => new Date().toISOString();
const received = [];

function fail(error) {
  console.error(error);
  process.exit(1);
}

// Resolves once the first such call has been answered.
function handle(action, answer = () => accepted) {
  return new Promise((resolve) =>
    client.handle(action, ({ params }) => {
      received.push([action, params]);
      setImmediate(() => resolve(params));
      return answer(params);
    }),
  );
}

async function ocpp16(reserved) {
  const key = "ChargingScheduleAllowedChargingRateUnit";
  handle("GetConfiguration", () => ({ configurationKey: [{ key, readonly: true, value: "Power" }] }));
  handle("ChangeConfiguration");
  const stopped = handle("RemoteStopTransaction");
  await client.connect();
  await client.call("BootNotification", { chargePointVendor: "ocpp-rpc", chargePointModel: "script" });
  await client.call("Heartbeat", {});
  const { idTag, reservationId } = await reserved;
  await client.call("Authorize", { idTag });
  await client.call("StatusNotification", { connectorId: 1, errorCode: "NoError", status: "Preparing" });
  const { transactionId } = await client.call("StartTransaction", {
    connectorId: 1, idTag, reservationId, meterStart: 1000, timestamp: now(),
  });
  const sampledValue = [{ measurand: "Power.Active.Import", value: "11000" }];
  await client.call("MeterValues", {
    connectorId: 1, transactionId, meterValue: [{ timestamp: now(), sampledValue }],
  });
  await stopped;
  await client.call("StopTransaction", { transactionId, idTag, meterStop: 3500, timestamp: now() });
}

async function ocpp201(reserved) {
  const result = ({ component, variable }, attributeStatus) => ({ component, variable, attributeStatus });
  handle("GetVariables", ({ getVariableData }) => ({
    getVariableResult: getVariableData.map((item) =>
      item.variable.name === "RateUnit"
        ? { ...result(item, "Accepted"), attributeValue: "W" }
        : result(item, "UnknownVariable"),
    ),
  }));
  handle("SetVariables", ({ setVariableData }) => ({
    setVariableResult: setVariableData.map((item) => result(item, "Accepted")),
  }));
  const stopped = handle("RequestStopTransaction");
  let seqNo = 0;
  const event = (eventType, triggerReason, sample, more = {}) =>
    client.call("TransactionEvent", {
      eventType, triggerReason, seqNo: seqNo++, timestamp: now(),
      transactionInfo: { transactionId: "t-1", chargingState: "Charging" },
      meterValue: [{ timestamp: now(), sampledValue: [sample] }],
      ...more,
    });
  await client.connect();
  await client.call("BootNotification", {
    reason: "PowerUp", chargingStation: { vendorName: "ocpp-rpc", model: "script" },
  });
  await client.call("Heartbeat", {});
  const { idToken, id: reservationId } = await reserved;
  await client.call("Authorize", { idToken });
  await client.call("StatusNotification", {
    evseId: 1, connectorId: 1, connectorStatus: "Occupied", timestamp: now(),
  });
  await event("Started", "Authorized", { value: 1000 }, { evse: { id: 1 }, idToken, reservationId });
  await event("Updated", "MeterValuePeriodic", { measurand: "Power.Active.Import", value: 11000 });
  await stopped;
  await event("Ended", "RemoteStop", { value: 3500 });
}

client.on("strictValidationFailure", fail);
client.on("badMessage", fail);
client.handle(({ method }) => fail(`unexpected call ${method}`));
handle("GetCompositeSchedule", () => ({ status: "Rejected" }));
handle("CancelReservation");
handle("ClearChargingProfile", () => ({ status: "Unknown" }));
handle("SetChargingProfile");
handle("TriggerMessage", () => ({ status: "NotImplemented" }));

(protocol === "ocpp1.6" ? ocpp16 : ocpp201)(handle("ReserveNow"))
  .then(() => client.close())
  .then(() => console.log(JSON.stringify(received)), fail);
