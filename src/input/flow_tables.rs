//! Reads `[[flows]]` tables apart from the rest of a file, in a fraction of the time and memory of one syntax tree.
//! It gives up at any doubt or error, and leaves those to the parse of the whole.

use std::ops::Range;

use rayon::prelude::*;
use serde::Deserialize;
use toml_parser::lexer::{Token, TokenKind};

use crate::Rate;
use crate::error::Result;
use crate::network::AddFlow;
use crate::spec::{FlowSpec, NetworkSpec, WrittenRate};

/// Tables that need the parser go to it in pieces of about this size, which threads share.
const PIECE_BYTES: usize = 1 << 16;
/// Runs are given back as their flows are checked, so that the network can take over their memory.
const FLOWS_IN_A_RUN: usize = 1024;
/// It lets the parse of the rest catch a second definition of `flows`, or of a table around that.
const PLACEHOLDER: &str = "[[flows]]\nfrom = ''\nto = ''\nrate = '0 bps'\n";
/// A header has five, and one more shows that a statement is longer.
const TOKENS_KEPT: usize = 6;

/// A flow with only these keys, and plain strings as their values.
pub(super) struct PlainFlow<'a> {
    pub from: &'a str,
    pub to: &'a str,
    pub class: Option<&'a str>,
    pub name: Option<&'a str>,
    pub rate: WrittenRate,
}

impl PlainFlow<'_> {
    /// Reuses the memory of `spec`.
    pub fn describe(&self, spec: &mut FlowSpec) {
        self.from.clone_into(&mut spec.from);
        self.to.clone_into(&mut spec.to);
        for (text, field) in [(self.class, &mut spec.class), (self.name, &mut spec.name)] {
            match text {
                Some(text) => text.clone_into(field.get_or_insert_default()),
                None => *field = None,
            }
        }
        spec.set_rate(self.rate);
    }
}

enum Run<'a> {
    Plain(Vec<PlainFlow<'a>>),
    /// A piece of the text, and its flows once it has been parsed.
    Parsed(Range<usize>, Vec<FlowSpec>),
}

/// A file's own flows, in order.
pub(super) struct FlowTables<'a>(Vec<Run<'a>>);

impl FlowTables<'_> {
    pub fn taken_from(mut spec: NetworkSpec) -> (NetworkSpec, Self) {
        let flows = std::mem::take(&mut spec.flows);
        (spec, Self(vec![Run::Parsed(0..0, flows)]))
    }

    pub fn add_all(self, add: AddFlow) -> Result<()> {
        let mut spec = FlowSpec::new("", "", Rate::default());
        self.0.into_iter().try_for_each(|run| match run {
            Run::Plain(flows) => flows.iter().try_for_each(|flow| {
                flow.describe(&mut spec);
                add(&spec)
            }),
            Run::Parsed(_, flows) => flows.iter().try_for_each(&mut *add),
        })
    }
}

/// The `[[flows]]` table that is being read.
struct Table<'a> {
    start: usize,
    /// From, to, rate, class and name; none once it has turned out not to be plain.
    values: Option<[Option<&'a str>; 5]>,
}

#[derive(Default)]
struct Splitter<'a> {
    text: &'a str,
    rest: String,
    runs: Vec<Run<'a>>,
    table: Option<Table<'a>>,
}

pub(super) fn parse_apart(text: &str) -> Option<(NetworkSpec, FlowTables<'_>)> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Piece {
        flows: Vec<FlowSpec>,
    }
    let Splitter { rest, mut runs, .. } = Splitter::split(text)?;
    let parse = |run: &mut Run| {
        if let Run::Parsed(piece, flows) = run {
            *flows = toml::from_str::<Piece>(&text[piece.clone()]).ok()?.flows;
        }
        Some(())
    };
    let (spec, parsed) =
        rayon::join(|| toml::from_str::<NetworkSpec>(&rest), || runs.par_iter_mut().try_for_each(parse));
    let mut spec = parsed.and(spec.ok())?;
    if runs.is_empty() {
        return Some(FlowTables::taken_from(spec));
    }
    (std::mem::take(&mut spec.flows) == [FlowSpec::new("", "", Rate::default())]).then_some((spec, FlowTables(runs)))
}

impl<'a> Splitter<'a> {
    fn split(text: &'a str) -> Option<Self> {
        let mut splitter = Self { text, ..Self::default() };
        let (mut statement, mut start, mut depth) = (Vec::new(), 0, 0_isize);
        for token in toml_parser::Source::new(text).lex() {
            match token.kind() {
                TokenKind::Whitespace | TokenKind::Comment => continue,
                TokenKind::LeftSquareBracket | TokenKind::LeftCurlyBracket => depth += 1,
                TokenKind::RightSquareBracket | TokenKind::RightCurlyBracket => depth -= 1,
                TokenKind::Newline if depth != 0 => continue,
                TokenKind::Newline | TokenKind::Eof => {
                    splitter.take(&statement, start..token.span().end());
                    start = token.span().end();
                    statement.clear();
                    continue;
                }
                _ => {}
            }
            if statement.len() < TOKENS_KEPT {
                statement.push(token);
            }
        }
        splitter.close_table(text.len());
        (depth == 0).then_some(splitter)
    }

    /// Takes a header, a key with its value, or an empty line.
    fn take(&mut self, tokens: &[Token], span: Range<usize>) {
        let (text, line) = (self.text, self.text[span.clone()].trim_start_matches([' ', '\t']));
        let spelling = |token: &Token| &text[token.span().start()..token.span().end()];
        if tokens.len() == 5 && line.starts_with("[[flows]]") {
            if self.runs.is_empty() && self.table.is_none() {
                self.rest += PLACEHOLDER;
            }
            self.close_table(span.start);
            self.table = Some(Table { start: span.start, values: Some([None; 5]) });
            return;
        } else if line.starts_with('[') && !line.trim_start_matches('[').starts_with("flows.") {
            self.close_table(span.start);
        }
        let Some(Table { values, .. }) = &mut self.table else { return self.rest += &text[span] };
        let entry = match tokens {
            [] => return,
            [key, equals, value] if equals.kind() == TokenKind::Equals => {
                let place = match spelling(key) {
                    "from" => Some(0),
                    "to" => Some(1),
                    "rate" => Some(2),
                    "class" => Some(3),
                    "name" => Some(4),
                    _ => None,
                };
                let quote = match value.kind() {
                    TokenKind::BasicString => Some('"'),
                    TokenKind::LiteralString => Some('\''),
                    _ => None,
                };
                place.zip(quote.and_then(|quote| spelling(value)[1..].strip_suffix(quote)))
            }
            _ => None,
        };
        let is_new = entry.zip(values.as_mut()).is_some_and(|((key, value), all)| all[key].replace(value).is_none());
        values.take_if(|_| !is_new);
    }

    fn close_table(&mut self, end: usize) {
        let Some(Table { start, values }) = self.table.take() else { return };
        let needs_parser = |byte: u8| (byte == b'\\') | (byte.is_ascii_control() & (byte != b'\n') & (byte != b'\t'));
        let has_no_escapes = !self.text[start..end].bytes().fold(false, |any, byte| any | needs_parser(byte));
        let plain = values.filter(|_| has_no_escapes).and_then(|[from, to, rate, class, name]| {
            Some(PlainFlow { from: from?, to: to?, class, name, rate: rate?.parse().ok()? })
        });
        match (plain, self.runs.last_mut()) {
            (Some(flow), Some(Run::Plain(flows))) if flows.len() < FLOWS_IN_A_RUN => flows.push(flow),
            // Pieces are not cut short for a plain table.
            (_, Some(Run::Parsed(piece, _))) if piece.end == start && piece.len() < PIECE_BYTES => piece.end = end,
            (Some(flow), _) => self.runs.push(Run::Plain(vec![flow])),
            (None, _) => self.runs.push(Run::Parsed(start..end, Vec::new())),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn apart(text: &str) -> Option<NetworkSpec> {
        let (mut spec, flows) = parse_apart(text)?;
        let mut keep = |flow: &FlowSpec| {
            spec.flows.push(flow.clone());
            Ok(())
        };
        flows.add_all(&mut keep).ok().map(|()| spec)
    }

    #[test]
    fn tables_read_apart_are_those_of_the_whole_whatever_is_done_to_the_text() {
        let text = "name = '''\n[[flows]]\n''' # '''\n[[flows]] # \"\"\"\nfrom = \"a\"\nto = 'b'\nrate = \"5 pps\"\nclass = 'c'\n\
            [[flows]]\nfrom='a'\nto='b'\nrate='1 Mbps'\n[[links]]\nfrom = 'a'\nto = 'b'\nsrlg = [\n'x',\n]\n\
            [[flows]]\nfrom = \"\\u0061\"\nto = 'b'\n[flows.sla]\ndelay = '1 s'\n";
        assert_eq!(apart(text).unwrap().flows.len(), 3);
        for place in 0..text.len() {
            for insertion in ["", "'", "\"", "[", "]", "\n", "#", "\\", "\u{1}", "=", " ", "x", "\nto = 'c'\n"] {
                let changed = [&text[..place], insertion, &text[place + usize::from(insertion.is_empty())..]].concat();
                let found = apart(&changed);
                assert!(found.is_none() || found == toml::from_str(&changed).ok(), "{changed}");
            }
        }
    }
}
