//! GML (Himsolt, 1997): keys with numbers, strings or bracketed lists of more keys.

use html_escape::decode_html_entities;

use super::attributes::{Attributes, Unclear};
use super::raw::Raw;
use crate::error::{Error, Result};
use crate::input::Source;
use crate::limits;

struct Tokens<'a> {
    source: &'a Source,
    rest: &'a str,
}

impl<'a> Tokens<'a> {
    fn blame(&self, token: &str, problem: &str) -> Error {
        self.source.blame_at(
            Error::new(problem).cure("check that the file is whole and valid GML"),
            self.source.span_of(token),
        )
    }

    /// A bracket, a word, or a string with its quotes.
    fn next(&mut self) -> Result<Option<&'a str>> {
        self.rest = self.rest.trim_start();
        while self.rest.starts_with('#') {
            self.rest = self.rest[self.rest.find('\n').unwrap_or(self.rest.len())..].trim_start();
        }
        let length = match self.rest.chars().next() {
            None => return Ok(None),
            Some('[' | ']') => 1,
            Some('"') => 2 + self.rest[1..].find('"').ok_or_else(|| self.blame(self.rest, "this string never ends"))?,
            Some(_) => self.rest.find(|c: char| c.is_whitespace() || "[]\"".contains(c)).unwrap_or(self.rest.len()),
        };
        let (token, rest) = self.rest.split_at(length);
        self.rest = rest;
        Ok(Some(token))
    }
}

pub(super) fn read(source: &Source) -> Result<Raw> {
    let mut tokens = Tokens { source, rest: &source.text };
    let (mut raw, mut unclear) = (Raw::default(), Unclear::default());
    // The lists that are open, each with its key and the plain values seen in it so far.
    let mut open: Vec<(&str, Attributes)> = Vec::new();
    while let Some(key) = tokens.next()? {
        if key == "]" {
            let (key, attributes) = open.pop().ok_or_else(|| tokens.blame(key, "this bracket closes nothing"))?;
            let place = source.span_of(key).start;
            let needed = |name| {
                attributes.get(&[name]).ok_or_else(|| Error::new(format!("this {key} has no `{name}`")).cure("add it"))
            };
            let mut add = || {
                match (open.len(), key.to_ascii_lowercase().as_str()) {
                    (1, "node") => raw.nodes.push(attributes.node(needed("id")?, place)?),
                    (1, "edge") => raw.edges.push(attributes.edge(
                        [needed("source")?, needed("target")?],
                        false,
                        place,
                        &mut unclear,
                    )?),
                    (0, "graph") => {
                        raw.name = attributes.get(&["label", "name", "network"]).map(String::from);
                        raw.edges
                            .iter_mut()
                            .for_each(|edge| edge.is_directed = attributes.get(&["directed"]) == Some("1"));
                    }
                    _ => {}
                }
                Ok(())
            };
            add().map_err(|error| source.blame_at(error, source.span_of(key)))?;
            continue;
        }
        if !key.starts_with(|c: char| c.is_alphabetic() || c == '_') {
            return Err(tokens.blame(key, "a key is expected here"));
        }
        match tokens.next()? {
            None | Some("]") => return Err(tokens.blame(key, "this key has no value")),
            Some("[") if open.len() == limits::NESTING => {
                return Err(tokens.blame(key, &format!("lists nest more than {} deep", limits::NESTING)));
            }
            Some("[") => open.push((key, Attributes::default())),
            Some(value) => open
                .iter_mut()
                .last()
                .into_iter()
                .for_each(|(_, attributes)| attributes.add(key, &decode_html_entities(value.trim_matches('"')))),
        }
    }
    if let Some((key, _)) = open.last() {
        return Err(tokens.blame(key, "this list is never closed"));
    }
    unclear.note(&mut raw);
    Ok(raw)
}
