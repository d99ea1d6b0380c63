// A secured node-opcua server with small limits. Arguments: port, folder with issued.pem and issued.key, number of tags.
// Each line of input is answered once it is done: ["set", tag, value, Unix seconds], ["trust", certificate file],
// ["hang", tag], after which no read of that tag is answered, or ["mend"].
const { readFileSync } = require("node:fs");
const { createInterface } = require("node:readline");
const ua = require("node-opcua");

function addCompounds(space, namespace) {
  const site = space.findDataType("Site", space.getNamespaceIndex("urn:test:types"));
  const add = (name, dataType, rest) =>
    namespace.addVariable({ organizedBy: space.rootFolder.objects, browseName: name, nodeId: `s=${name}`, dataType, ...rest });
  const gauges = [{ label: "in", damping: 1, "p.bar": 52.5 }, { label: "outlet", damping: 2, "p.bar": 7.25 }];
  const value = space.constructExtensionObject(site, { state: 3, flow: 1500, gauges });
  add("Site", site).setValueFromSource({ dataType: "ExtensionObject", value });
  add("Row", "Double", { valueRank: 1 }).setValueFromSource({ dataType: "Double", arrayType: "Array", value: [4, 5, 6] });
}

async function main([port, folder, count]) {
  const certificates = (name) => new ua.OPCUACertificateManager({ rootFolder: `${folder}/${name}` });
  const server = new ua.OPCUAServer({
    port: Number(port),
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    nodeset_filename: [ua.nodesets.standard, `${__dirname}/structures.xml`],
    certificateFile: `${folder}/issued.pem`,
    privateKeyFile: `${folder}/issued.key`,
    serverInfo: { applicationUri: "urn:test:server" },
    serverCertificateManager: certificates("server"),
    userCertificateManager: certificates("users"),
    securityModes: [ua.MessageSecurityMode.Sign, ua.MessageSecurityMode.SignAndEncrypt],
    securityPolicies: [ua.SecurityPolicy.Basic256Sha256, ua.SecurityPolicy.Aes256_Sha256_RsaPss],
    allowAnonymous: false,
    userManager: { isValidUser: (name, password) => name === "leaks" && password === "s3cret-word" },
    serverCapabilities: { operationLimits: { maxMonitoredItemsPerCall: 7, maxNodesPerRead: 9, maxNodesPerBrowse: 5 } },
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  const namespace = space.registerNamespace("urn:test:plant");
  const station = namespace.addFolder(space.rootFolder.objects, { browseName: "Station" });
  const tags = {};
  const set = (tag, value, seconds) =>
    tags[tag].setValueFromSource({ dataType: "Double", value }, ua.StatusCodes.Good, new Date(1000 * seconds));
  const trust = (file) => server.serverCertificateManager.trustCertificate(readFileSync(file));
  let offline = null;
  const hang = (tag) => (offline = tags[tag].nodeId);
  const mend = () => (offline = null);
  const answerRead = server._on_ReadRequest.bind(server);
  server._on_ReadRequest = (message, channel) =>
    message.request.nodesToRead.some((item) => offline && ua.sameNodeId(item.nodeId, offline)) || answerRead(message, channel);
  for (let number = 0; number < Number(count); number++) {
    const tag = `PT${number}`;
    tags[tag] = namespace.addAnalogDataItem({
      organizedBy: station,
      browseName: tag,
      nodeId: `s=${tag}`,
      dataType: "Double",
      engineeringUnits: ua.standardUnits.bar,
      engineeringUnitsRange: { low: 0, high: 100 },
    });
    set(tag, number, Date.now() / 1000 - 60);
  }
  addCompounds(space, namespace);
  space.installHistoricalDataNode(tags.PT0);
  await server.start();
  console.log("done");
  for await (const line of createInterface({ input: process.stdin })) {
    const [verb, ...rest] = JSON.parse(line);
    await { set, trust, hang, mend }[verb](...rest);
    console.log("done");
  }
  process.exit();
}

main(process.argv.slice(2));
