//! Small helpers for putting users' text into messages.

use std::borrow::Cow;
use std::fmt::Display;

/// The text with control and direction-changing characters spelled out, so that it cannot drive a terminal.
pub(crate) fn printable(text: &str) -> Cow<'_, str> {
    let is_active = |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(is_active) {
        return Cow::Borrowed(text);
    }
    text.chars().map(|c| if is_active(c) { c.escape_default().to_string() } else { c.to_string() }).collect()
}

/// The start of a text that may be far too long to quote.
pub(crate) fn shorten(text: &str) -> Cow<'_, str> {
    match text.char_indices().nth(80) {
        Some((cut, _)) => Cow::Owned(format!("{}…", &text[..cut])),
        None => Cow::Borrowed(text),
    }
}

/// "a, b, c and 4 more".
pub(crate) fn list_some(items: impl IntoIterator<Item = impl Display>, shown: usize) -> String {
    let mut items = items.into_iter();
    let listed = items.by_ref().take(shown).map(|item| item.to_string()).collect::<Vec<_>>().join(", ");
    match items.count() {
        0 => listed,
        rest => format!("{listed} and {rest} more"),
    }
}

/// "1 link", "2 links", "2 classes".
pub(crate) fn count(number: usize, noun: &str) -> String {
    let ending = match number {
        1 => "",
        _ if noun.ends_with('s') => "es",
        _ => "s",
    };
    format!("{number} {noun}{ending}")
}

/// A number to `digits` significant digits, without trailing zeros.
pub(crate) fn significant(value: f64, digits: usize) -> String {
    let rounded = rounded(value, digits);
    if rounded == 0.0 || (1e-4..1e9).contains(&rounded.abs()) { rounded.to_string() } else { format!("{rounded:e}") }
}

/// A fraction as a percentage to three digits.
pub(crate) fn percent(fraction: f64) -> String {
    format!("{}%", significant(100.0 * fraction, 3))
}

/// The float that [`significant`] prints.
pub(crate) fn rounded(value: f64, digits: usize) -> f64 {
    format!("{value:.*e}", digits - 1).parse().unwrap_or(value)
}

/// The words of a key or heading. It splits at marks, and where a capital follows two small letters, which leaves "MBps" whole.
pub(crate) fn words_of(key: &str) -> Vec<&str> {
    let mut words = Vec::new();
    for part in key.split(|c: char| !c.is_alphanumeric() && c != '/').filter(|part| !part.is_empty()) {
        let is_boundary = |three: &[u8]| three[..2].iter().all(u8::is_ascii_lowercase) && three[2].is_ascii_uppercase();
        let starts =
            part.as_bytes().windows(3).enumerate().filter(|(_, three)| is_boundary(three)).map(|(at, _)| at + 2);
        let cuts: Vec<usize> = [0].into_iter().chain(starts).chain([part.len()]).collect();
        words.extend(cuts.windows(2).map(|cut| &part[cut[0]..cut[1]]));
    }
    words
}
