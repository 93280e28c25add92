// Puts the values 0, 1, 0 through each stat panel's transformations, with Grafana's own code.
// Prints the value that each panel would end on, for each id.
const { JSDOM } = require("jsdom");

globalThis.window = new JSDOM("", { url: "http://localhost/" }).window;
globalThis.document = globalThis.window.document;
const grafana = require("@grafana/data");
const { lastValueFrom } = require("rxjs");

grafana.standardTransformersRegistry.setInit(() =>
  [...new Set(Object.values(grafana.standardTransformers))].map((each) => ({ ...each, transformation: each })),
);

async function latest(panel) {
  const name = panel.transformations[0].options.include.names.find((each) => each !== "Time" && each !== "id");
  const frame = (target, place) =>
    grafana.toDataFrame({
      refId: target.refId,
      fields: [
        { name: "Time", type: "time", values: [1000, 2000, 3000].map((time) => time + place) },
        { name: "id", type: "string", values: Array(3).fill(target.refId) },
        { name, type: "number", values: [0, 1, 0] },
      ],
    });
  // partitionByValues is in Grafana's server and not in this package. It keeps the order of rows.
  const steps = panel.transformations.filter((step) => step.id !== "partitionByValues");
  const [{ fields }] = await lastValueFrom(grafana.transformDataFrame(steps, panel.targets.map(frame)));
  if (fields.some((field) => field.name === "Time")) throw new Error(`${panel.title} shows the time`);
  const column = (wanted) => fields.find((field) => field.name === wanted)?.values ?? [];
  return [panel.title, [...new Map(column(name).map((value, row) => [column("id")[row], value])).values()]];
}

const panels = JSON.parse(require("fs").readFileSync(process.argv[2])).panels.filter((each) => each.type === "stat");
Promise.all(panels.map(latest)).then((found) => console.log(JSON.stringify(Object.fromEntries(found))));
