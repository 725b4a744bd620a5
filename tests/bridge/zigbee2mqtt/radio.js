// A stand-in for a Zigbee coordinator and the two devices behind it: a metering plug and a thermometer.
// It takes the place of zigbee-herdsman's adapter, so everything above the radio is Zigbee2MQTT's own code.
const { EventEmitter } = require("node:events");
const { Zcl } = require("zigbee-herdsman");

const { BOOLEAN, INT16, UINT16 } = Zcl.DataType;
const ENDPOINT = 1;
const RUNNING_W = 950;
const METER_LAG_MS = 300;

class Node {
  /** `attributes` maps a cluster's name to its attributes, each as [id, type, value]. */
  constructor(address, identity, attributes) {
    Object.assign(this, { address, identity, attributes, isInRange: true });
    this.ieeeAddr = `0x${address.toString(16).padStart(16, "0")}`;
  }

  /** Its line in Zigbee2MQTT's database, as if it had been paired. */
  record() {
    const inClusterList = Object.keys(this.attributes).map((name) => Zcl.Clusters[name].ID);
    const endpoint = { epId: ENDPOINT, profId: 260, inClusterList, outClusterList: [], clusters: {}, binds: [] };
    return {
      ...this.identity,
      id: this.address + 1,
      ieeeAddr: this.ieeeAddr,
      nwkAddr: this.address,
      epList: [ENDPOINT],
      endpoints: { [ENDPOINT]: endpoint },
      interviewState: "SUCCESSFUL",
      meta: {},
    };
  }
}

class Radio extends EventEmitter {
  hasZdoMessageOverhead = false;
  manufacturerID = 0;
  #sequence = 0;

  coordinator = new Node(0, { type: "Coordinator" }, {});
  plug = new Node(
    0x10,
    { type: "Router", manufName: "innr", modelId: "SP 234", powerSource: "Mains (single phase)" },
    {
      genOnOff: { onOff: [0x0000, BOOLEAN, 1] },
      haElectricalMeasurement: { activePower: [0x050b, INT16, RUNNING_W] },
      seMetering: {},
    },
  );
  thermometer = new Node(
    0x20,
    { type: "EndDevice", manufName: "eWeLink", modelId: "TH01", powerSource: "Battery" },
    { msTemperatureMeasurement: { measuredValue: [0x0000, INT16, 0] }, msRelativeHumidity: {}, genPowerCfg: {} },
  );
  nodes = [this.coordinator, this.plug, this.thermometer];

  get isClosed() {
    return this.plug.attributes.genOnOff.onOff[2] === 1;
  }

  switchRelay(closed) {
    if (closed === this.isClosed) return;
    this.#report(this.plug, "genOnOff", "onOff", Number(closed));
    this.emit("switched", closed);
    setTimeout(() => this.reportPower(), METER_LAG_MS);
  }

  reportPower() {
    this.#report(this.plug, "haElectricalMeasurement", "activePower", this.isClosed ? RUNNING_W : 0);
  }

  reportTemperature(celsius) {
    this.#report(this.thermometer, "msTemperatureMeasurement", "measuredValue", Math.round(celsius * 100));
  }

  #report(node, cluster, name, value) {
    const attribute = node.attributes[cluster][name];
    attribute[2] = value;
    if (!node.isInRange) return;
    const [attrId, dataType, attrData] = attribute;
    this.#sequence = (this.#sequence + 1) % 256;
    this.emit("zclPayload", frameFrom(node, this.#sequence, cluster, "report", [{ attrId, dataType, attrData }]));
  }

  // From here on, what zigbee-herdsman asks of an adapter.

  async sendZclFrameToEndpoint(_ieeeAddr, address, _endpoint, frame) {
    const node = this.nodes.find((one) => one.address === address);
    if (!node.isInRange) throw new Error("no acknowledgement");
    const [cluster, command] = [frame.cluster.name, frame.command.name];
    const reply = (name, body) => frameFrom(node, frame.header.transactionSequenceNumber, cluster, name, body);
    if (command === "read") {
      const answer = reply("readRsp", frame.payload.map(({ attrId }) => readingOf(node, cluster, attrId)));
      // A real adapter passes on every frame that it receives, also one that was awaited.
      this.emit("zclPayload", answer);
      return answer;
    }
    if (command === "configReport") return reply("configReportRsp", [{ status: Zcl.Status.SUCCESS }]);
    if (cluster === "genOnOff" && (command === "on" || command === "off")) this.switchRelay(command === "on");
    return reply("defaultRsp", { cmdId: frame.command.ID, statusCode: Zcl.Status.SUCCESS });
  }

  start = async () => "resumed";
  stop = async () => {};
  supportsBackup = async () => false;
  permitJoin = async () => {};
  sendZclFrameToAll = async () => {};
  sendZdo = async () => [Zcl.Status.SUCCESS, undefined];
  getCoordinatorIEEE = async () => this.coordinator.ieeeAddr;
  getCoordinatorVersion = async () => ({ type: "stand-in", meta: {} });
  getNetworkParameters = async () => ({ panID: 1, extendedPanID: "0x0000000000000001", channel: 11 });
}

function readingOf(node, cluster, attrId) {
  const known = Object.values(node.attributes[cluster] ?? {}).find(([id]) => id === attrId);
  // The others are multipliers and divisors.
  const [, dataType, attrData] = known ?? [attrId, UINT16, 1];
  return { attrId, status: Zcl.Status.SUCCESS, dataType, attrData };
}

function frameFrom(node, sequence, cluster, command, body) {
  const [type, direction] = [Zcl.FrameType.GLOBAL, Zcl.Direction.SERVER_TO_CLIENT];
  const frame = Zcl.Frame.create(type, direction, true, undefined, sequence, command, cluster, body, {});
  return {
    address: node.address,
    endpoint: ENDPOINT,
    destinationEndpoint: ENDPOINT,
    clusterID: frame.cluster.ID,
    header: frame.header,
    data: frame.toBuffer(),
    linkquality: 200,
    groupID: 0,
    wasBroadcast: false,
  };
}

module.exports = { Radio };
