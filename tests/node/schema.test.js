// The published schema, as an editor's validator sees it.

import assert from "node:assert/strict";
import { readFileSync, readdirSync } from "node:fs";
import { test } from "node:test";
import Ajv from "ajv";
import { parse } from "smol-toml";

const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), "utf8");
const isValid = new Ajv({ strict: false, validateFormats: false }).compile(JSON.parse(read("docs/network.schema.json")));

test("it accepts every bundled network", () => {
  const bundled = readdirSync(new URL("../../networks", import.meta.url)).filter((name) => name.endsWith(".toml"));
  for (const path of [...bundled.map((name) => `networks/${name}`), "tests/data/format-1.toml"]) {
    assert.ok(isValid(parse(read(path))), `${path}: ${JSON.stringify(isValid.errors)}`);
  }
});

test("it rejects mistyped keys, bare numbers and unknown words", () => {
  for (const [good, bad] of [["capacity =", "capacty ="], ['"2.3 ms"', "2.3"], ['"wfq"', '"wqf"'], ["scv = 3", "svc = 3"], ['from = "paris"', ""]]) {
    assert.ok(!isValid(parse(read("networks/wan.toml").replace(good, bad))), bad);
  }
});
