//! From files to networks, or to errors with positions.

mod document;
pub(crate) mod flows_csv;
mod parse;
mod rewrite;
pub(crate) mod sheet;
mod source;

pub use document::Document;
pub(crate) use source::Source;
