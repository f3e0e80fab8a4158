//! Writes a file whole or not at all.

use std::io::Write;
use std::path::Path;

use crate::error::{Error, Result};

pub(crate) fn write_whole(path: &Path, text: &str) -> Result<()> {
    replace(path, text).map_err(|error| {
        Error::new(format!("cannot write this file: {}", error.kind())).cure("check that its folder exists and is writable").in_file(path)
    })
}

fn replace(path: &Path, text: &str) -> std::io::Result<()> {
    let existing = std::fs::metadata(path).ok();
    // Renaming would replace a device or a pipe, where writing to it is meant.
    if existing.as_ref().is_some_and(|metadata| !metadata.is_file()) {
        return std::fs::write(path, text);
    }
    let target = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let folder = target.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // Made by `File::create`'s rules, so that the file gets the usual permissions and not a temporary file's.
    let mut draft = tempfile::Builder::new().make_in(folder, |draft| std::fs::File::create_new(draft))?;
    draft.write_all(text.as_bytes())?;
    if let Some(metadata) = existing {
        draft.as_file().set_permissions(metadata.permissions())?;
    }
    draft.as_file().sync_all()?;
    draft.persist(target).map(drop).map_err(|failure| failure.error)
}
