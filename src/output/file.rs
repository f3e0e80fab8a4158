//! Writes a file whole or not at all.

use std::io::{ErrorKind, Write};
use std::path::Path;

use crate::error::{Error, Result};

pub(crate) fn write_whole(path: &Path, text: &str) -> Result<()> {
    replace(path, text).map_err(|error| unwritable(path, error.kind()))
}

/// Finds the commonest mistakes before a long job, and not after it.
pub(crate) fn check_writable(path: &Path) -> Result<()> {
    match path {
        _ if path.is_dir() => Err(unwritable(path, ErrorKind::IsADirectory)),
        _ if !folder_of(path).is_dir() => Err(unwritable(path, ErrorKind::NotFound)),
        _ => Ok(()),
    }
}

/// For commands whose output is of another kind than their input.
pub(crate) fn check_is_not(path: &Path, input: &Path) -> Result<()> {
    match path.canonicalize().ok().filter(|path| input.canonicalize().is_ok_and(|input| input == *path)) {
        Some(_) => Err(Error::new("the output would replace this input").cure("write to another file").in_file(path)),
        None => Ok(()),
    }
}

fn unwritable(path: &Path, cause: ErrorKind) -> Error {
    Error::new(format!("cannot write this file: {cause}"))
        .cure("check that its folder exists and is writable")
        .in_file(path)
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn replace(path: &Path, text: &str) -> std::io::Result<()> {
    let existing = std::fs::metadata(path).ok();
    // Renaming would replace a device or a pipe, where writing to it is meant.
    if existing.as_ref().is_some_and(|metadata| !metadata.is_file()) {
        return std::fs::write(path, text);
    }
    let target = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    // Made by `File::create`'s rules, so that the file gets the usual permissions and not a temporary file's.
    let mut draft = tempfile::Builder::new().make_in(folder_of(&target), |draft| std::fs::File::create_new(draft))?;
    draft.write_all(text.as_bytes())?;
    if let Some(metadata) = existing {
        draft.as_file().set_permissions(metadata.permissions())?;
    }
    draft.as_file().sync_all()?;
    draft.persist(target).map(drop).map_err(|failure| failure.error)
}
