//! Damaged files: every parser must give a result or an error that names the file, and never panic or hang.

use std::path::Path;

use linkwise::{FitOptions, Network, Result, fit_trace, import};
use rand::RngExt;
use rand::seq::IndexedRandom;

use crate::common::*;
use crate::import::{SAMPLES, with_capacity_and_unit};

const SPLINTERS: [&str; 26] = [
    "",
    "0",
    "-1",
    "1e308",
    "1e-320",
    "99999999999999999999",
    "nan",
    "inf",
    "1,5",
    ".",
    "\"",
    "'",
    "[",
    "]",
    "(",
    ")",
    "<",
    ">",
    "{",
    "\n",
    "\t",
    ";",
    "é",
    "\u{feff}",
    "&amp;",
    "#",
];

fn mutated(original: &[u8], rng: &mut Rng) -> Vec<u8> {
    let mut bytes = original.to_vec();
    for _ in 0..rng.random_range(1..4) {
        let start = rng.random_range(0..=bytes.len());
        let end = (start + rng.random_range(0..30)).min(bytes.len());
        let splinter = SPLINTERS.choose(rng).unwrap().bytes();
        match rng.random_range(0..8) {
            0 => bytes.truncate(start),
            1 => _ = bytes.splice(start..start, bytes[start..end].to_vec()),
            2 => _ = bytes.splice(start..end.min(start + 1), [rng.random()]),
            3 => _ = bytes.splice(start..end, splinter),
            _ => {
                // Replacing a whole number keeps the syntax, and so reaches the checks behind it.
                let first = (start..bytes.len()).find(|&at| bytes[at].is_ascii_digit()).unwrap_or(start);
                let length = bytes[first..].iter().take_while(|byte| byte.is_ascii_digit() || **byte == b'.').count();
                bytes.splice(first..first + length, SPLINTERS[1..8].choose(rng).unwrap().bytes());
            }
        }
    }
    bytes
}

fn batter(folder: &Folder, name: &str, original: &[u8], rounds: usize, read: impl Fn(&Path) -> Result<()>) {
    let (mut rng, mut accepted) = (rng(original.len() as u64), 0);
    for _ in 0..rounds {
        let bytes = mutated(original, &mut rng);
        match read(&folder.write(name, &bytes)) {
            Ok(()) => accepted += 1,
            Err(error) => assert!(
                error.file().is_some() && error.report().starts_with("error"),
                "{error}\n{}",
                String::from_utf8_lossy(&bytes)
            ),
        }
    }
    assert!(accepted > 0 && accepted < rounds, "{name}: {accepted} of {rounds} were accepted");
}

fn data(name: &str) -> Vec<u8> {
    std::fs::read(in_repo(&format!("tests/data/{name}"))).unwrap()
}

#[test]
fn network_files_and_their_sheets() {
    let folder = Folder::new();
    let evaluate = |_: &Path| {
        let result = eval(&Network::load(folder.path("net.toml"))?);
        assert!(
            result
                .flows()
                .all(|flow| flow.loss.is_some() && flow.delay.is_some() == (flow.status == linkwise::Status::Ok))
        );
        Ok(())
    };
    folder.write("format-1.csv", data("format-1.csv"));
    batter(&folder, "net.toml", &data("format-1.toml"), 800, evaluate);
    folder.write("net.toml", data("format-1.toml"));
    batter(&folder, "format-1.csv", &data("format-1.csv"), 200, evaluate);
    folder.write("net.toml", "flows_csv = 'matrix.csv'\nlinks = [{ from = 'a', to = 'b', capacity = '1 Gbps' }]");
    batter(&folder, "matrix.csv", b"Mbps;a;b\na;0;1,5\nb;200;0\n", 500, evaluate);
}

#[test]
fn imported_files() {
    let (folder, options) = (Folder::new(), with_capacity_and_unit());
    let reread = |imported: linkwise::Import| drop(Network::from_toml(&imported.to_toml()).unwrap());
    for name in SAMPLES {
        batter(&folder, name, &data(name), 600, |path| import(path, None, &options).map(reread));
    }
    let graph = in_repo("tests/data/north.graph");
    batter(&folder, "demands", &data("north.demands"), 600, |path| import(&graph, Some(path), &options).map(reread));
}

#[test]
fn traces() {
    let trace: String = (0..40).map(|index| format!("{}.5,{}\n", index * index, 40 + 37 * index)).collect();
    batter(&Folder::new(), "trace.csv", format!("time (ms),size (B)\n{trace}").as_bytes(), 600, |path| {
        fit_trace(path, &FitOptions::default()).map(drop)
    });
}
