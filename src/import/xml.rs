//! Opens XML safely: entities are not expanded, and nesting is bounded.

use roxmltree::{Document, Node, ParsingOptions};

use crate::error::{Error, Result};
use crate::input::Source;
use crate::limits;

pub(super) fn parse(source: &Source) -> Result<Document<'_>> {
    check_markup(source)?;
    Document::parse_with_options(&source.text, ParsingOptions { allow_dtd: true, ..ParsingOptions::default() }).map_err(
        |error| {
            let position = error.pos();
            let line = source.text.lines().nth(position.row as usize - 1).unwrap_or_default();
            let column = line.char_indices().nth(position.col as usize - 1).map_or(line.len(), |(offset, _)| offset);
            let start = source.span_of(line).start + column;
            source.blame_at(
                Error::new(format!("this is not valid XML: {error}"))
                    .cure("check that the file is whole, or export it again"),
                start..start + 1,
            )
        },
    )
}

/// The parser would expand entities, and it recurses once for each level.
fn check_markup(source: &Source) -> Result<()> {
    let (mut rest, mut depth) = (source.text.as_str(), 0_usize);
    while let Some(start) = rest.find('<') {
        rest = &rest[start..];
        let blame = |error: Error| Err(source.blame_at(error, source.span_of(&rest[..1])));
        if rest.starts_with("<!ENTITY") {
            return blame(
                Error::new("this file declares XML entities, which are not expanded").cure("write their text in place"),
            );
        }
        let skipped = [("<!--", "-->"), ("<![CDATA[", "]]>"), ("<?", "?>"), ("<!", "!")]
            .into_iter()
            .find(|(opening, _)| rest.starts_with(opening));
        let length = match skipped {
            Some((_, closing)) => rest[1..].find(closing).map(|at| at + 1 + closing.len()),
            None => tag_length(rest),
        };
        let Some(length) = length else { break };
        match &rest[..length] {
            _ if skipped.is_some() => {}
            tag if tag.starts_with("</") => depth = depth.saturating_sub(1),
            tag => depth += usize::from(!tag.ends_with("/>")),
        }
        if depth > limits::NESTING {
            return blame(
                Error::new(format!("elements nest more than {} deep", limits::NESTING)).cure("flatten the file"),
            );
        }
        rest = &rest[length..];
    }
    Ok(())
}

/// Up to and including the first `>` outside quotes.
fn tag_length(text: &str) -> Option<usize> {
    let mut quote = None;
    let is_end = |byte: u8| {
        match quote {
            None if byte == b'"' || byte == b'\'' => quote = Some(byte),
            Some(open) if open == byte => quote = None,
            _ => {}
        }
        quote.is_none() && byte == b'>'
    };
    text.bytes().position(is_end).map(|at| at + 1)
}

pub(super) fn children<'a, 'i>(node: Node<'a, 'i>, name: &'static str) -> impl Iterator<Item = Node<'a, 'i>> {
    node.children().filter(move |child| child.tag_name().name() == name)
}

/// The elements of this name anywhere under `node`, in any namespace.
pub(super) fn named<'a, 'i>(node: Node<'a, 'i>, name: &'static str) -> impl Iterator<Item = Node<'a, 'i>> {
    node.descendants().filter(move |inner| inner.tag_name().name() == name)
}

/// The trimmed text of the first element of this name under `node`.
pub(super) fn text_of<'a>(node: Node<'a, '_>, name: &'static str) -> Option<&'a str> {
    named(node, name).find_map(|element| element.text().map(str::trim).filter(|text| !text.is_empty()))
}

pub(super) fn required<'a>(source: &Source, node: Node, what: &str, found: Option<&'a str>) -> Result<&'a str> {
    found.ok_or_else(|| {
        source.blame_at(
            Error::new(format!("this <{}> has no {what}", node.tag_name().name())).cure("add it"),
            node.range(),
        )
    })
}
