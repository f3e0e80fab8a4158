//! The crate's one error type: what is wrong, where, and how to cure it.

use std::fmt;
use std::path::{Path, PathBuf};

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};

use crate::text::printable;

/// The result of anything that can meet bad input.
pub type Result<T> = std::result::Result<T, Error>;

/// Bad input or usage, with its place and cure where they are known.
///
/// `Display` gives one line; [`Error::report`] adds an excerpt of the file.
#[derive(Clone)]
pub struct Error(Box<Details>);

#[derive(Clone, Default)]
struct Details {
    message: String,
    help: Option<String>,
    key: KeyPath,
    file: Option<PathBuf>,
    excerpt: Option<Excerpt>,
}

#[derive(Clone)]
struct Excerpt {
    line: usize,
    column: usize,
    text: String,
    marked: std::ops::Range<usize>,
}

/// The way from the top of a network description to one value, such as `links[3].capacity`.
pub(crate) type KeyPath = Vec<Key>;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Key {
    Name(String),
    Index(usize),
}

impl From<&str> for Key {
    fn from(name: &str) -> Self {
        Key::Name(name.to_owned())
    }
}

impl From<usize> for Key {
    fn from(index: usize) -> Self {
        Key::Index(index)
    }
}

impl Error {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Error(Box::new(Details { message: message.into(), ..Details::default() }))
    }

    pub(crate) fn cure(mut self, help: impl Into<String>) -> Self {
        self.0.help = Some(help.into());
        self
    }

    /// A name that is none of `known`, with the nearest one as the cure.
    pub(crate) fn unknown<'a>(kind: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        let mut known: Vec<&str> = known.into_iter().collect();
        known.sort_unstable();
        known.dedup();
        let help = match near_miss(name, known.iter().copied()) {
            Some(nearest) => format!("did you mean `{nearest}`?"),
            None if known.is_empty() => format!("no {kind} is declared; declare it first"),
            None => format!("use one of: {}", crate::text::list_some(known, 16)),
        };
        Error::new(format!("unknown {kind} `{}`", crate::text::shorten(name))).cure(help)
    }

    /// Puts `key` in front of the path, as the error passes up through the table that holds it.
    pub(crate) fn under(mut self, key: impl Into<Key>) -> Self {
        self.0.key.insert(0, key.into());
        self
    }

    pub(crate) fn key(&self) -> &[Key] {
        &self.0.key
    }

    pub(crate) fn without_key(mut self) -> Self {
        self.0.key.clear();
        self
    }

    pub(crate) fn context(mut self, context: impl fmt::Display) -> Self {
        self.0.message = format!("{context}: {}", self.0.message);
        self
    }

    pub(crate) fn in_file(mut self, path: &Path) -> Self {
        self.0.file.get_or_insert_with(|| path.to_owned());
        self
    }

    /// Marks the bytes `span` of `source` as the place.
    pub(crate) fn at(mut self, source: &str, span: std::ops::Range<usize>) -> Self {
        const REACH: usize = 100;
        let start = source.floor_char_boundary(span.start);
        let line_start = source[..start].rfind('\n').map_or(0, |newline| newline + 1);
        let line_end = source[start..].find(['\r', '\n']).map_or(source.len(), |length| start + length);
        let first = source.floor_char_boundary(line_start.max(start.saturating_sub(REACH)));
        let last = source.floor_char_boundary(line_end.min(start + REACH));
        let end = source.floor_char_boundary(span.end.clamp(start, last));
        let [before, marked, after] =
            [first..start, start..end, end..last].map(|part| printable(&source[part].replace('\t', " ")).into_owned());
        self.0.excerpt = Some(Excerpt {
            line: source[..start].matches('\n').count() + 1,
            column: source[line_start..start].chars().count() + 1,
            marked: before.len()..before.len() + marked.len(),
            text: before + &marked + &after,
        });
        self
    }

    /// What is wrong.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// How to cure it.
    pub fn help(&self) -> Option<&str> {
        self.0.help.as_deref()
    }

    /// The file at fault.
    pub fn file(&self) -> Option<&Path> {
        self.0.file.as_deref()
    }

    /// Line and column, counted from 1.
    pub fn position(&self) -> Option<(usize, usize)> {
        self.0.excerpt.as_ref().map(|excerpt| (excerpt.line, excerpt.column))
    }

    /// The error on several lines, with the faulty text underlined.
    pub fn report(&self) -> String {
        let headline = self.headline();
        let help = self.help().map(printable);
        let mut group = annotate_snippets::Group::with_title(Level::ERROR.primary_title(&headline));
        if let Some(excerpt) = &self.0.excerpt {
            let mark = AnnotationKind::Primary.span(excerpt.marked.clone());
            group = group.element(Snippet::source(&excerpt.text).line_start(excerpt.line).annotation(mark));
        }
        if let Some(help) = &help {
            group = group.element(Level::HELP.message(help.as_ref()));
        }
        Renderer::plain().render(&[group])
    }

    fn headline(&self) -> String {
        let mut place: Vec<String> = self.file().iter().map(|file| file.display().to_string()).collect();
        match self.position() {
            Some((line, column)) => place.push(format!("{line}:{column}")),
            None if !self.key().is_empty() => {
                let steps = self.key().iter().map(|key| match key {
                    Key::Name(name) => format!(".{name}"),
                    Key::Index(index) => format!("[{index}]"),
                });
                place.push(steps.collect::<String>().trim_start_matches('.').to_owned());
            }
            None => {}
        }
        let separator = if place.is_empty() { "" } else { ": " };
        printable(&format!("{}{separator}{}", place.join(":"), self.message())).into_owned()
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.headline())?;
        self.help().map_or(Ok(()), |help| write!(f, "{CURE_SEPARATOR}{}", printable(help)))
    }
}

/// Stands between message and cure, so that both survive a trip through serde's text-only errors.
pub(crate) const CURE_SEPARATOR: &str = "; help: ";

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Error {}

/// Adds a key to the path of a failed result.
pub(crate) trait Under {
    fn under(self, key: impl Into<Key>) -> Self;
}

impl<T> Under for Result<T> {
    fn under(self, key: impl Into<Key>) -> Self {
        self.map_err(|error| error.under(key))
    }
}

/// Returns an error unless the condition holds. The cure, after `;`, is optional.
macro_rules! ensure {
    ($condition:expr, $message:literal $(, $argument:expr)* $(; $($cure:tt)+)?) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::error::Error::new(format!($message $(, $argument)*))$(.cure(format!($($cure)+)))?);
        }
    };
}
pub(crate) use ensure;

/// The candidate that `word` is most likely a slip for.
pub(crate) fn near_miss<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    const LONGEST: usize = 100;
    let word = word.trim().to_lowercase();
    let allowed = word.chars().count().div_ceil(3);
    candidates
        .into_iter()
        .filter(|candidate| word.len().max(candidate.len()) <= LONGEST)
        .map(|candidate| (strsim::osa_distance(&word, &candidate.to_lowercase()), candidate))
        .filter(|&(distance, _)| distance <= allowed)
        .min_by_key(|&(distance, _)| distance)
        .map(|(_, candidate)| candidate)
}
