//! Tests through the public API and the command. They are one program, so that it is linked only once.

mod accuracy;
mod calls;
mod circuits;
mod closed_forms;
mod command;
mod common;
mod docs;
mod file_format;
mod files;
mod import;
mod import_forms;
mod mutation;
mod optimization;
mod ports;
mod properties;
mod published;
mod routing;
mod simulation;
mod sources;
mod spreadsheets;
mod tcp;
mod traces;
mod transient;
mod what_if;
