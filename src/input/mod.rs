//! From files to networks, or to errors with positions.

mod document;
mod flows_csv;
mod parse;
pub(crate) mod sheet;
mod source;

pub use document::Document;
pub(crate) use source::Source;
