//! The commands and TOML that the docs show must work.

use std::path::PathBuf;

use linkwise::Network;
use linkwise::spec::NetworkSpec;

use crate::common::*;

fn files(folder: &str, extension: &str) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(in_repo(folder)).unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|found| found == extension)).collect()
}

fn pages() -> impl Iterator<Item = (PathBuf, String)> {
    ["", "docs", "docs/models"]
        .into_iter()
        .flat_map(|folder| files(folder, "md"))
        .map(|path| (path.clone(), std::fs::read_to_string(path).unwrap()))
}

fn blocks<'a>(page: &'a str, language: &str) -> impl Iterator<Item = &'a str> {
    page.split("```").skip(1).step_by(2).filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n'))
}

#[test]
fn every_toml_block_is_a_valid_network_or_a_valid_part_of_one() {
    let mut checked = 0;
    for (path, page) in pages() {
        for block in blocks(&page, "toml") {
            let spec = NetworkSpec::from_toml(block).unwrap_or_else(|error| panic!("{}: {error}", path.display()));
            if !spec.links.is_empty() && !spec.flows.is_empty() {
                eval(&Network::new(&spec).unwrap());
            }
            checked += 1;
        }
    }
    assert!(checked >= 5);
}

/// Each page's `sh` blocks run in order, in a folder that holds a copy of `networks`. Blocks that need more, such as
/// cargo or a cluster, are marked `shell` and are not run.
#[cfg(unix)]
#[test]
fn every_sh_block_runs() {
    let program = std::path::Path::new(env!("CARGO_BIN_EXE_linkwise"));
    let search_path = format!("{}:{}", program.parent().unwrap().display(), std::env::var("PATH").unwrap());
    let mut commands = 0;
    for (path, page) in pages() {
        let (folder, script) = (Folder::new(), blocks(&page, "sh").collect::<String>());
        for file in ["toml", "csv", "gml"].into_iter().flat_map(|extension| files("networks", extension)) {
            folder.write(&format!("networks/{}", file.file_name().unwrap().display()), std::fs::read(&file).unwrap());
        }
        let output = std::process::Command::new("sh")
            .args(["-ec", &script])
            .env("PATH", &search_path)
            .current_dir(folder.path(""))
            .output()
            .unwrap();
        assert!(output.status.success(), "{}: {}", path.display(), String::from_utf8_lossy(&output.stderr));
        commands += script.matches("linkwise ").count();
    }
    assert!(commands >= 30);
}

#[test]
fn the_reference_names_every_key() {
    fn keys(schema: &serde_json::Value) -> Vec<String> {
        let own = schema["properties"].as_object().into_iter().flat_map(|properties| properties.keys().cloned());
        own.chain(
            schema["definitions"].as_object().into_iter().flat_map(|definitions| definitions.values().flat_map(keys)),
        )
        .collect()
    }
    let reference = std::fs::read_to_string(in_repo("docs/network-file.md")).unwrap();
    for key in keys(&serde_json::from_str(&NetworkSpec::json_schema()).unwrap()) {
        assert!(
            [format!("`{key}`"), format!("{key} = "), format!("[{key}")].iter().any(|form| reference.contains(form)),
            "{key}"
        );
    }
}

#[test]
fn links_between_pages_lead_somewhere() {
    for (path, page) in pages() {
        let targets = page
            .split("](")
            .skip(1)
            .filter_map(|rest| rest.split([')', '#']).next())
            .filter(|target| !target.contains("://"));
        targets.for_each(|target| assert!(path.with_file_name(target).exists(), "{}: {target}", path.display()));
    }
}

#[test]
fn every_bundled_network_and_scenario_evaluates() {
    for path in files("networks", "toml") {
        let network = Network::load(&path).unwrap();
        assert_eq!(eval(&network).summary().unrouted, 0, "{}", path.display());
        network
            .scenario_names()
            .for_each(|name| assert!(eval(&network.scenario(name).unwrap()).summary().max_utilization > 0.0));
    }
}
