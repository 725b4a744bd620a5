// Runs real Zigbee2MQTT over the stand-in radio: node start.js MQTT_URL FOLDER [LAST_SEEN]
//
// LAST_SEEN is a format for that option, such as "epoch". It turns availability on too.
// FOLDER/scene.json sets the world, and may be replaced at any time: {"temp_c": 24, "presses": 0, "in_range": true}.
// Each switch of the relay is printed as "relay on|off UNIX_SECONDS".
const fs = require("node:fs");
const path = require("node:path");

const [server, folder, lastSeen] = process.argv.slice(2);
process.env.ZIGBEE2MQTT_DATA = folder;

const { Radio } = require("./radio.js");
const radio = new Radio();
radio.on("switched", (closed) => console.log(`relay ${closed ? "on" : "off"} ${Date.now() / 1000}`));

const configuration = {
  version: 5,
  mqtt: { server },
  serial: { port: "stand-in", adapter: "ember" },
  frontend: { enabled: false },
  ota: { disable_automatic_update_check: true },
  availability: { enabled: Boolean(lastSeen) },
  advanced: { log_output: ["console"], log_level: "warning", last_seen: lastSeen ?? "disable" },
  devices: {
    [radio.plug.ieeeAddr]: { friendly_name: "bedroom_plug" },
    [radio.thermometer.ieeeAddr]: { friendly_name: "bedroom_climate" },
  },
};
// JSON is YAML too.
fs.writeFileSync(path.join(folder, "configuration.yaml"), JSON.stringify(configuration));
fs.writeFileSync(path.join(folder, "database.db"), radio.nodes.map((node) => JSON.stringify(node.record())).join("\n"));

let presses = 0;
function playScene() {
  const scene = JSON.parse(fs.readFileSync(path.join(folder, "scene.json")));
  radio.plug.isInRange = scene.in_range;
  for (; presses < scene.presses; presses++) radio.switchRelay(!radio.isClosed);
  radio.reportTemperature(scene.temp_c);
  radio.reportPower();
}

async function main() {
  const modules = path.join(__dirname, "node_modules");
  require(path.join(modules, "zigbee-herdsman/dist/adapter/adapter.js")).Adapter.create = async () => radio;
  const { Controller } = require(path.join(modules, "zigbee2mqtt/dist/controller.js"));
  const exit = async (status) => process.exit(status);
  await new Controller(() => exit(1), exit).start();
  setInterval(playScene, 500);
  console.log("started");
}

main();
