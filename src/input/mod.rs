//! From files to networks, or to errors with positions.

pub(crate) mod counters;
mod document;
mod flow_tables;
pub(crate) mod flows_csv;
pub(crate) mod links_csv;
mod parse;
mod rewrite;
pub(crate) mod sheet;
mod source;

pub use document::Document;
pub(crate) use source::Source;
