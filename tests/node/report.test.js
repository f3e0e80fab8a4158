// The report in headless Chromium, with real clicks. LINKWISE names the program, and CHROMIUM the browser if it is not
// on the PATH.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, test } from "node:test";
import { fileURLToPath, pathToFileURL } from "node:url";
import { chromium } from "playwright-core";

const inRepo = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
const linkwise = (...words) => execFileSync(process.env.LINKWISE ?? inRepo("target/debug/linkwise"), words, { stdio: "pipe" });
const folder = mkdtempSync(join(tmpdir(), "linkwise-report-"));
const browser = await chromium.launch({
  executablePath: process.env.CHROMIUM ?? execFileSync("which", ["chromium"], { encoding: "utf8" }).trim(),
  args: ["--disable-background-networking", "--disable-component-update", "--disable-sync"],
});
after(async () => {
  await browser.close();
  rmSync(folder, { recursive: true });
});

function written(name, text) {
  writeFileSync(join(folder, name), text);
  return join(folder, name);
}

/** Runs `check` on the network's report, which must raise no error or dialog and ask for no other file. */
async function withReport(network, options, check) {
  const file = join(folder, "report.html");
  linkwise("report", network, "-o", file, ...options);
  const page = await browser.newPage({ viewport: { width: 1300, height: 1000 }, offline: true });
  const troubles = [];
  page.on("pageerror", (error) => troubles.push(error.message));
  page.on("console", (message) => message.type() === "error" && troubles.push(message.text()));
  page.on("dialog", (dialog) => troubles.push(dialog.message()) && dialog.dismiss());
  page.on("request", (request) => request.url().startsWith("data:") || request.isNavigationRequest() || troubles.push(request.url()));
  await page.goto(pathToFileURL(file).href);
  await check(page);
  assert.deepEqual(troubles, []);
  await page.close();
}

const firstCells = (page, section) => page.locator(`${section} tbody td:first-child`).allTextContents();

test("the verdict comes first", async () => {
  await withReport(inRepo("networks/wan.toml"), [], async (page) => {
    assert.equal(await page.textContent("#verdict"), "Every SLA is met (9 flows)");
    assert.match(await page.textContent("#cards"), /paris->lyon at 64%.*Traffic can grow by/);
    assert.deepEqual((await firstCells(page, "#scenarios")).slice(0, 2), ["base", "duct cut"]);
    assert.equal((await firstCells(page, "#failures")).length, 7);
    assert.ok(await page.$eval("#chart", (image) => image.naturalWidth > 0));
  });
  await withReport(inRepo("networks/wan.toml"), ["--scale", "2"], async (page) => {
    assert.match(await page.textContent("#verdict"), /^Not met: \d of 9 SLAs missed/);
  });
});

test("a failure that overloads a link leads the page, and is marked in words", async () => {
  const network = written("ring.toml", `growth = "25%"
    defaults = { capacity = "1 Gbps" }
    classes = [{ name = "data", sla = { delay = "10 ms" } }]
    links = [{ from = "a", to = "b", delay = "4 ms" }, { from = "a", to = "c", metric = 7 }, { from = "c", to = "b" }]
    flows = [{ from = "a", to = "b", rate = "700 Mbps" }, { from = "c", to = "b", rate = "560 Mbps" }]`);
  await withReport(network, [], async (page) => {
    assert.equal(await page.textContent("#verdict"), "Every SLA is met (2 flows)");
    assert.equal(await page.textContent("#failure-verdict"), "Not met in 2 of 3 failures");
    assert.match(await page.textContent("#failure-detail"), /126%/);
    assert.match(await page.textContent("#cards"), /Headroom under single failuresnone/);
    assert.match(await page.textContent("#classes tbody"), /^data2a->b4\.0\d+ ms.*59\.\d%/);
    assert.deepEqual((await firstCells(page, "#upgrades")).slice(0, 2).sort(), ["a->b", "c->b"]);
    assert.match(await page.textContent("#map"), /! 126%/);
  });
  await withReport(network, ["--scale", "1.5"], async (page) => {
    assert.match(await page.textContent("#links tbody tr"), /^a->b.*105%.*OVERLOADED/);
    assert.match(await page.textContent("#map"), /! 105%/);
  });
});

test("tables sort and filter, and a flow shows its path and hops", () =>
  withReport(inRepo("networks/wan.toml"), [], async (page) => {
    await page.click("#flows th >> text=Rate");
    assert.deepEqual((await firstCells(page, "#flows")).slice(0, 2), ["paris->lyon:data", "backup"]);
    await page.click("#flows th >> text=Rate");
    assert.equal((await firstCells(page, "#flows"))[0], "bordeaux->marseille:voice");
    await page.fill("#flows input", "BACK");
    assert.deepEqual(await firstCells(page, "#flows"), ["backup"]);
    await page.click("#flows tbody tr");
    assert.deepEqual(await firstCells(page, "#detail"), ["marseille->toulouse", "toulouse->bordeaux", "bordeaux->paris"]);
    assert.equal(await page.locator("#map .chosen").count(), 3);
    await page.click("#clear");
    assert.equal(await page.locator("#map .chosen").count(), 0);
  }));

test("the map recolours, zooms and pans, and a link shows its classes", () =>
  withReport(inRepo("networks/wan.toml"), [], async (page) => {
    await page.locator("#map").scrollIntoViewIfNeeded();
    const link = page.locator("#map .link", { hasText: "paris->lyon:" });
    const box = () => link.locator(".target").boundingBox();
    const colour = () => link.locator(".stroke").getAttribute("stroke");
    const [first, firstColour] = [await box(), await colour()];
    const [x, y] = [first.x + first.width / 2, first.y + first.height / 2];
    await page.mouse.click(x, y);
    assert.deepEqual([await page.textContent("#detail h3"), await firstCells(page, "#detail")], ["paris->lyon", ["voice", "video", "data"]]);
    await page.selectOption("#colour", "loss");
    assert.notEqual(await colour(), firstColour);

    const drawn = () => page.evaluate(() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done))));
    await page.mouse.down();
    await page.mouse.move(x + 60, y + 30, { steps: 4 });
    await page.mouse.up();
    await drawn();
    assert.ok(Math.abs((await box()).x - first.x - 60) < 1);
    await page.click("#zoom-in");
    await drawn();
    assert.ok((await box()).height > 1.3 * first.height);
    await page.click("#zoom-reset");
    assert.ok(Math.abs((await box()).height - first.height) < 1);
  }));

test("names stay text", () => {
  const name = "</script><img src=x onerror=alert(1)><!--<script>/*DATA*/$&";
  const toml = `name = '${name}'\nclasses = [{ name = '${name}' }]\nlinks = [{ from = '${name}', to = 'b', capacity = '1 Mbps' }]\n`;
  return withReport(written("names.toml", `${toml}flows = [{ name = '${name}', from = '${name}', to = 'b', rate = '2 Mbps' }]`), [], async (page) => {
    await page.click("#flows tbody tr");
    assert.deepEqual([await page.textContent("h1"), await page.textContent("#detail h3")], [name, name]);
    assert.equal(await page.locator("img").count(), 1);
  });
});

test("a large network says what it leaves out", () => {
  const routers = Array.from({ length: 300 }, (_, index) => index);
  const edges = routers.flatMap((index) => [1, 7, 40].map((step) => ({ source: index, target: (index + step) % routers.length })));
  const network = join(folder, "large.toml");
  linkwise("import", written("large.json", JSON.stringify({ nodes: routers.map((id) => ({ id })), edges })), "-o", network, "--capacity", "10Gbps", "--traffic", "uniform");
  return withReport(network, ["--failures", "5"], async (page) => {
    assert.match(await page.textContent("#left-out"), /Only 2000 of 89700 flows.*Only 5 of 900 link failures/);
    assert.equal(await page.locator("#map .link").count(), 1800);
    await page.click("#flows .more");
    assert.equal((await firstCells(page, "#flows")).length, 115);
  });
});
