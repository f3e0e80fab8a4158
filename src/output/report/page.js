// Puts the figures on the page.

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const paragraph = (text, className = "") => element("p", { className }, text);

function showVerdict() {
  document.title = `${data.title}: network report`;
  byId("title").textContent = data.title;
  byId("subtitle").textContent = data.subtitle;
  byId("failure-detail").textContent = data.failureVerdict.detail ?? "";
  for (const [id, { text, state }] of [["verdict", data.verdict], ["failure-verdict", data.failureVerdict]]) {
    byId(id).textContent = text;
    byId(id).parentElement.className = state;
  }
  for (const [title, figure, lines] of data.cards) {
    byId("cards").append(element("div", { className: "card" }, paragraph(title, "quiet"), element("strong", {}, figure), ...lines.map((line) => paragraph(line))));
  }
  byId("warnings").append(...data.warnings.map((warning) => element("li", {}, `Warning: ${warning}`)));
  byId("left-out").append(...data.leftOut.map((note) => element("li", {}, note)));
}

function showDetail(links, ...content) {
  document.querySelectorAll("tr.chosen").forEach((row) => row.classList.remove("chosen"));
  map.highlight(links);
  const clear = element("button", { id: "clear", onclick: () => showDetail([]) }, "Clear");
  const hint = paragraph("Choose a link on the map to see its classes, or a flow in the table below to see its paths and its delay hop by hop.", "quiet");
  byId("detail").replaceChildren(...(content.length ? [...content, element("p", {}, clear)] : [hint]));
  if (content.length) byId("detail").scrollIntoView({ block: "nearest" });
}

function chooseLink(link) {
  const [name, capacity, demand, utilization] = link.row.map(textOf);
  showDetail(
    [link],
    element("h3", {}, name),
    paragraph(link.isUp ? `${demand} of ${capacity}: ${utilization}, with a metric of ${textOf(link.row[6])}` : "This link is down."),
    element("p", {}, marked(link.row.at(-1))),
    ...(link.shaping ? [paragraph(link.shaping)] : []),
    plainTable(["Class", "Offered", "Packets", "Delay", "Jitter", "Loss", "Policed"], link.classes),
  );
}

function chooseFlow(flow) {
  const [name, , rate, delay] = flow.row.map(textOf);
  const status = flow.row.at(-1);
  showDetail(
    flow.links.map((index) => data.links[index]),
    element("h3", {}, name),
    paragraph(`${rate}, mean delay ${delay}: ${status}`),
    ...Object.entries(flow.bounds).map(([bound, text]) => paragraph(`${bound}: ${text}`)),
    plainTable(["Link", "Share", "Waiting", "Sending", "Propagation", "Loss"], flow.hops),
    paragraph(flow.hopCount > flow.hops.length ? `The first ${flow.hops.length} of ${flow.hopCount} links.` : "", "quiet"),
  );
}

function recolour() {
  const swatch = ([colour, label]) => element("span", {}, element("i", { style: `background: ${colour}` }), label);
  const marks = [["", "overloaded"], [" latent", "overloaded at its worst"]];
  const mark = ([kind, label]) => element("span", {}, element("b", { className: `alarm${kind}` }, "!"), ` ${label}`);
  byId("legend").replaceChildren(...map.colourBy(byId("colour").value).map(swatch), ...marks.map(mark));
}

const map = new NetworkMap(byId("map"), data.routers, data.links, chooseLink);
showVerdict();
recolour();
map.fit();
showDetail([]);
byId("colour").onchange = recolour;
byId("zoom-in").onclick = () => map.zoom(1.5);
byId("zoom-out").onclick = () => map.zoom(1 / 1.5);
byId("zoom-reset").onclick = window.onresize = () => map.fit();
byId("map-note").textContent =
  `Routers are placed ${data.isGeographic ? "by their coordinates" : "by a computed layout"}. Each direction of a link is half an arrow. ` +
  "Delay and loss are those of the link's worst class. Drag to pan, and scroll to zoom.";
byId("chart").src = `data:image/svg+xml,${encodeURIComponent(data.chart)}`;

const outcomes = ["Max utilization", "Mean delay", "Loss", "SLAs missed", "Unbounded flows", "Unrouted", "Full links", "In doubt", "Against the base", "Status"];
dataTable(byId("classes"), ["Class", "Flows", "Worst flow", "Its delay", "Its tightest bound", "SLA margin", "Slowest under a failure", "Status"], data.classes);
byId("upgrade-note").textContent = data.upgradeNote;
if (data.upgrades.length) dataTable(byId("upgrades"), ["Link", "Due", "First in", "Capacity", "Worst now", "Worst at the end"], data.upgrades);
dataTable(byId("flows"), ["Flow", "Class", "Rate", "Delay", "Jitter", "p99", "Loss", ...data.flowExtras.map((heading) => heading[0].toUpperCase() + heading.slice(1)), "Status"], data.flows, chooseFlow);
dataTable(byId("links"), ["Link", "Capacity", "Demand", "Utilization", "Delay", "Loss", "Metric", "Worst utilization", "On failure of", "Status"], data.links, chooseLink);
dataTable(byId("scenarios"), ["Scenario", ...outcomes], data.scenarios);
dataTable(byId("failures"), ["Failed link", ...outcomes], data.failures);
byId("scenarios").hidden = data.scenarios.length < 2;
byId("failures").hidden = data.failures.length < 2;
