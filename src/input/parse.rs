//! TOML text to a description, and from a key of the description back to its place in the text.

use serde::Deserialize;
use toml::de::{DeTable, DeValue};

use super::flow_tables::{self, FlowTables};
use crate::error::{CURE_SEPARATOR, Error, Key, Result, Under};
use crate::network::check_version;
use crate::spec::{NetworkSpec, Scheduler};

/// The description, with its flows apart.
pub(super) fn parse(text: &str) -> Result<(NetworkSpec, FlowTables<'_>)> {
    flow_tables::parse_apart(text).map_or_else(|| parse_whole(text).map(FlowTables::taken_from), Ok)
}

pub(super) fn parse_whole(text: &str) -> Result<NetworkSpec> {
    toml::from_str(text).map_err(|error: toml::de::Error| {
        // A newer file is likely to fail on a new key, but its version is the cause.
        #[derive(Deserialize)]
        struct Versioned {
            version: Option<u32>,
        }
        let head = text.split("\n[").next().unwrap_or_default();
        if let Ok(Err(newer)) = toml::from_str(head).map(|top: Versioned| check_version(top.version).under("version")) {
            return locate(newer, head);
        }
        let span = error.span().unwrap_or(0..0);
        explain(error.message(), text.get(span.start..).unwrap_or_default()).at(text, span)
    })
}

/// Rewords a message of serde or of the TOML parser, which points at the start of `found`.
fn explain(message: &str, found: &str) -> Error {
    let message = message.trim();
    if let Some((problem, cure)) = message.rsplit_once(CURE_SEPARATOR) {
        return Error::new(problem).cure(cure);
    }
    let quoted: Vec<&str> = message.split('`').skip(1).step_by(2).collect();
    match quoted[..] {
        [name, ref known @ ..] if message.starts_with("unknown field") => Error::unknown("key", name, known.to_vec()),
        [name, ref known @ ..] if message.starts_with("unknown variant") && known.contains(&"wfq") => {
            Scheduler::unknown(name)
        }
        [name, ref known @ ..] if message.starts_with("unknown variant") => {
            Error::unknown("value", name, known.to_vec())
        }
        [name] if message.starts_with("missing field") => {
            Error::new(format!("the key `{name}` is missing")).cure(format!("add `{name} = ...` to this table"))
        }
        _ if message.ends_with("expected u32") => Error::new(message.replace("u32", "a whole number"))
            .cure("write a whole number up to 4294967295, without quotes"),
        _ if message.starts_with("invalid type: map, expected a sequence") => {
            let cure =
                if found.starts_with('[') { "double the brackets, as in [[links]]" } else { "write a list, in [ ]" };
            Error::new("this is one table, where a list is expected").cure(cure)
        }
        _ if message.starts_with("invalid type") || message.starts_with("invalid length") => {
            let plain =
                message.replace("a sequence", "a list in [ ]").replace("a map", "a table").replace("f64", "a number");
            Error::new(plain).cure("give the value in the expected form")
        }
        _ if found.starts_with(['“', '”', '‘', '’', '„']) => {
            Error::new("these are typographic quotes").cure("use straight quotes: \"...\"")
        }
        _ if message.contains("recurs") => Error::new(format!("values nest more than {} deep", crate::limits::NESTING))
            .cure("no key of a network file needs more than five levels"),
        _ if message.contains("duplicate") => Error::new(message).cure("keep only one of the two"),
        _ => Error::new(format!("this is not valid TOML: {message}"))
            .cure("write one `key = value` a line, with names and quantities in quotes, as in delay = \"2 ms\""),
    }
}

/// Gives an error that has a key the position of that key's value, or of the nearest table around it.
pub(super) fn locate(error: Error, text: &str) -> Error {
    let Ok(root) = DeTable::parse(text) else { return error };
    let root = DeValue::Table(root.into_inner());
    let (mut value, mut span) = (&root, None);
    for key in error.key() {
        let child = match key {
            Key::Name(name) => value.get(name.as_str()),
            Key::Index(index) => value.get(*index),
        };
        let Some(child) = child else { break };
        (value, span) = (child.get_ref(), Some(child.span()));
    }
    match span {
        Some(span) => error.at(text, span),
        None => error,
    }
}
