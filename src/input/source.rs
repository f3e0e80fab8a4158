//! The one place where bytes become text.

use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::{Error, Result, ensure};
use crate::limits;

/// A file's text, with `\n` line ends and no byte-order mark.
#[derive(Clone, Debug, Default)]
pub(crate) struct Source {
    pub path: Option<PathBuf>,
    pub text: String,
    pub had_crlf: bool,
    /// Says which encoding was assumed, where the file did not tell.
    pub assumption: Option<String>,
}

impl Source {
    pub fn from_text(text: &str) -> Self {
        Self::with_plain_line_ends(text.trim_start_matches('\u{feff}').to_owned())
    }

    pub fn read(path: &Path) -> Result<Self> {
        let source = read_bytes(path).and_then(Self::decode).map_err(|error| error.in_file(path))?;
        let assumption = source.assumption.map(|note| format!("{}: {note}", path.display()));
        Ok(Self { path: Some(path.to_owned()), assumption, ..source })
    }

    fn decode(bytes: Vec<u8>) -> Result<Self> {
        const PACKED: [&[u8]; 4] = [b"PK\x03\x04", b"\x1f\x8b", b"\xfd7zXZ", b"\xd0\xcf\x11\xe0"];
        ensure!(!PACKED.iter().any(|magic| bytes.starts_with(magic)), "this is an archive or a spreadsheet, not text";
            "unpack it, or save the sheet as CSV");
        let marked = Encoding::for_bom(&bytes).map(|(encoding, _)| encoding).or_else(|| unmarked_utf16(&bytes));
        let (text, assumption) = match marked {
            Some(encoding) => {
                let (text, _, had_errors) = encoding.decode(&bytes);
                ensure!(!had_errors, "this file is not valid {}", encoding.name(); "save it again as UTF-8");
                (text.into_owned(), None)
            }
            None => match String::from_utf8(bytes) {
                Ok(text) => (text, None),
                Err(error) => {
                    let declared = declared_encoding(error.as_bytes());
                    let note = "not UTF-8, so read as Windows-1252 (Latin-1); if names look wrong, save it as UTF-8";
                    let text = declared.unwrap_or(WINDOWS_1252).decode(error.as_bytes()).0.into_owned();
                    (text, declared.is_none().then(|| note.to_owned()))
                }
            },
        };
        ensure!(!text.contains('\0'), "this is not a text file"; "save it as UTF-8 text");
        Ok(Self { assumption, ..Self::with_plain_line_ends(text) })
    }

    fn with_plain_line_ends(mut text: String) -> Self {
        let had_crlf = text.contains("\r\n");
        if text.contains('\r') {
            text = text.replace("\r\n", "\n").replace('\r', "\n");
        }
        // DOS tools end a file with Ctrl-Z.
        text.truncate(text.trim_end_matches('\u{1a}').len());
        Self { path: None, text, had_crlf, assumption: None }
    }

    /// The error with this file's name.
    pub fn blame(&self, error: Error) -> Error {
        match &self.path {
            Some(path) => error.in_file(path),
            None => error,
        }
    }

    /// The error with this file's name and a place in it.
    pub fn blame_at(&self, error: Error, span: Range<usize>) -> Error {
        self.blame(error.at(&self.text, span))
    }

    /// Where `part`, a slice of this text, lies in it.
    pub fn span_of(&self, part: &str) -> Range<usize> {
        let start = (part.as_ptr() as usize).saturating_sub(self.text.as_ptr() as usize).min(self.text.len());
        start..start + part.len()
    }
}

fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let unreadable = |error: std::io::Error| {
        Error::new(format!("cannot read this file: {error}")).cure("check the path and its permissions")
    };
    let file = std::fs::File::open(path).map_err(unreadable)?;
    let stated = file.metadata().map_err(unreadable)?.len();
    let mut bytes = Vec::new();
    if stated <= limits::FILE_BYTES {
        bytes.reserve(stated as usize);
        // A pipe or device states no length.
        file.take(limits::FILE_BYTES + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    }
    ensure!(stated.max(bytes.len() as u64) <= limits::FILE_BYTES, "this file is larger than the limit of {} MiB", limits::FILE_BYTES >> 20;
        "split it; flows take less room in `flows_csv`");
    Ok(bytes)
}

/// UTF-16 without a mark shows as a zero in every other byte.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let pairs = || bytes.chunks_exact(2).take(256);
    let is_mostly_zero =
        |side: usize| 2 * pairs().filter(|pair| pair[side] == 0 && pair[1 - side] != 0).count() > pairs().count();
    [(1, UTF_16LE), (0, UTF_16BE)].into_iter().find(|&(side, _)| is_mostly_zero(side)).map(|(_, encoding)| encoding)
}

/// The encoding named by an XML declaration.
fn declared_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    let head = String::from_utf8_lossy(&bytes[..bytes.len().min(200)]);
    let (_, rest) = head.strip_prefix("<?xml")?.split_once("encoding")?;
    let label = rest.split(['"', '\'']).nth(1)?;
    Encoding::for_label(label.as_bytes()).filter(|encoding| encoding.output_encoding() != encoding_rs::UTF_8)
}
