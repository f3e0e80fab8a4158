//! TOML text to a description, and from a key of the description back to its place in the text.

use std::ops::Range;

use rayon::prelude::*;
use serde::Deserialize;
use toml::de::{DeTable, DeValue};

use crate::error::{CURE_SEPARATOR, Error, Key, Result, Under};
use crate::network::check_version;
use crate::spec::{FlowSpec, NetworkSpec, Scheduler};

pub(super) fn parse(text: &str) -> Result<NetworkSpec> {
    if let Some(spec) = parse_in_pieces(text) {
        return Ok(spec);
    }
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

/// Parses runs of `[[flows]]` tables apart and in parallel, which takes a fraction of the memory of one syntax tree.
/// Gives up at any doubt or error, and leaves those to the parse of the whole.
fn parse_in_pieces(text: &str) -> Option<NetworkSpec> {
    const PIECE_BYTES: usize = 1 << 16;
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Piece {
        flows: Vec<FlowSpec>,
    }
    // Only in a multi-line string can a line look like a header and be none.
    if text.len() < 2 * PIECE_BYTES || text.contains("\"\"\"") || text.contains("'''") {
        return None;
    }
    let (mut rest, mut pieces) = (String::new(), Vec::<Range<usize>>::new());
    let (mut offset, mut in_flows) = (0, false);
    for line in text.split_inclusive('\n') {
        let is_flow_header = line.starts_with("[[flows]]");
        let starts_piece = is_flow_header && (!in_flows || pieces.last()?.len() > PIECE_BYTES);
        if line.starts_with('[') {
            in_flows = is_flow_header || in_flows && line.trim_start_matches('[').starts_with("flows.");
        }
        if starts_piece {
            if pieces.is_empty() {
                // Lets the parse of the rest catch a second definition of `flows`, or of a table around this one.
                rest.push_str("[[flows]]\nfrom = ''\nto = ''\nrate = '0 bps'\n");
            }
            pieces.push(offset..offset);
        }
        offset += line.len();
        if in_flows { pieces.last_mut()?.end = offset } else { rest.push_str(line) }
    }
    let mut spec: NetworkSpec = toml::from_str(&rest).ok()?;
    if !pieces.is_empty() {
        let placeholder = FlowSpec::new("", "", crate::Rate::default());
        (spec.flows == [placeholder]).then_some(())?;
        spec.flows.clear();
        // In rounds, so that the pieces and the whole are never both in memory.
        for round in pieces.chunks(64) {
            let parsed = round.par_iter().map(|piece| toml::from_str::<Piece>(&text[piece.clone()]).ok());
            spec.flows.extend(parsed.collect::<Option<Vec<_>>>()?.into_iter().flat_map(|piece| piece.flows));
        }
    }
    Some(spec)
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
