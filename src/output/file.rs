//! The one way to write a file: whole or not at all, and never over an input of another kind.

use std::fs::{File, Metadata};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::input::Source;
use crate::spec::NetworkSpec;
use crate::workers::locked;
use crate::{Document, Network};

/// As many links as Linux follows.
const MOST_SYMLINKS: usize = 40;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Content {
    Network,
    /// A spreadsheet, a plot, a page, or another tool's file.
    Other,
}

/// The files that a command has read.
pub(crate) type Inputs = Vec<(PathBuf, Content)>;

impl Document {
    /// Writes [`Self::rewritten`] to a file: whole or not at all, and not over one of this document's spreadsheets.
    ///
    /// If this document's own file has been edited since it was read, that is an error, and the result is written beside it.
    pub fn save(&self, planned: &Network, path: impl AsRef<Path>) -> Result<()> {
        let sheets = self.sheets.iter().map(|sheet| (self.working_directory.join(sheet), Content::Other));
        self.save_to(planned, &OutputFile::claim(path.as_ref(), Content::Network, &sheets.collect())?)
    }

    /// The same for a command, where a slip of the hand must lose nothing: a file that holds no plan of this network is
    /// first copied, and the copy's name is returned.
    pub(crate) fn save_keeping_others(&self, planned: &Network, file: &OutputFile) -> Result<Option<PathBuf>> {
        let path = file.path();
        let is_a_plan_of_this = || Network::load(path).is_ok_and(|other| has_same_names(&other, self.network()));
        if path.is_file() && !self.is_from(path) && !is_a_plan_of_this() {
            return file.write_keeping_old(&self.rewritten(planned, path)?);
        }
        self.save_to(planned, file).map(|()| None)
    }

    fn is_from(&self, path: &Path) -> bool {
        self.source.path.as_ref().is_some_and(|own| is_same_file(&self.working_directory.join(own), path))
    }

    fn save_to(&self, planned: &Network, file: &OutputFile) -> Result<()> {
        let (path, text) = (file.path(), self.rewritten(planned, file.path())?);
        if !self.is_from(path) {
            return file.write(&text);
        }
        let mut last_saved = locked(&self.last_saved);
        let expected = last_saved.as_deref().unwrap_or(&self.source.text);
        if !Source::read(path).is_ok_and(|found| found.text == expected) {
            let beside = write_beside(path, "new", text.as_bytes()).map_err(|error| unwritable(path, error.kind()))?;
            let problem = Error::new("this file has changed since it was read, so it was not replaced");
            return Err(problem.cure(format!("the result is in `{}`; merge the two", beside.display())).in_file(path));
        }
        file.write(&text)?;
        *last_saved = Some(Source::from_text(&text).text);
        Ok(())
    }
}

fn has_same_names(one: &Network, other: &Network) -> bool {
    one.name == other.name
        && one.ports.iter().map(|port| &port.address).eq(other.ports.iter().map(|port| &port.address))
        && one.flows.iter().map(|flow| &flow.name).eq(other.flows.iter().map(|flow| &flow.name))
}

fn is_same_file(one: &Path, other: &Path) -> bool {
    // Opening a pipe to compare it would block.
    one.is_file() && other.is_file() && same_file::is_same_file(one, other).unwrap_or(false)
}

/// Whether a file is a network, or is named as one and may be a network with a mistake in it.
fn holds_a_network(path: &Path) -> bool {
    let Some(source) = path.is_file().then(|| Source::read(path).ok()).flatten() else { return false };
    let is_named_so = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml"));
    !source.text.trim().is_empty() && (is_named_so || NetworkSpec::from_toml(&source.text).is_ok())
}

/// A place that has been found fit for an output. Claim it before a long job, and not after it.
pub(crate) struct OutputFile(PathBuf);

impl OutputFile {
    /// Only a network may replace a network, and nothing may replace any other input.
    pub fn claim(path: &Path, content: Content, inputs: &Inputs) -> Result<Self> {
        if path.is_dir() || !folder_of(path).is_dir() {
            return Err(unwritable(path, if path.is_dir() { ErrorKind::IsADirectory } else { ErrorKind::NotFound }));
        }
        let is_same = |input: &Path| is_same_file(path, input);
        match inputs
            .iter()
            .find(|(input, kind)| (content, *kind) != (Content::Network, Content::Network) && is_same(input))
        {
            Some((input, _)) => {
                let problem = Error::new(format!("the output would replace the input `{}`", input.display()));
                Err(problem.cure("write to another file").in_file(path))
            }
            None if content == Content::Other && holds_a_network(path) => {
                Err(Error::new("the output would replace a network").cure("write to another file").in_file(path))
            }
            None => Ok(Self(path.to_owned())),
        }
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn write(&self, text: &str) -> Result<()> {
        replace(&self.0, text.as_bytes()).map_err(|error| unwritable(&self.0, error.kind()))
    }

    /// Like [`Self::write`], but a file with other content is first copied to a free name, which is returned.
    pub fn write_keeping_old(&self, text: &str) -> Result<Option<PathBuf>> {
        let kept = keep_beside(&self.0, text.as_bytes()).map_err(|error| unwritable(&self.0, error.kind()))?;
        self.write(text).map(|()| kept)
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

fn keep_beside(path: &Path, new: &[u8]) -> io::Result<Option<PathBuf>> {
    let old = if path.is_file() { std::fs::read(path)? } else { Vec::new() };
    (!old.is_empty() && old != new).then(|| write_beside(path, "bak", &old)).transpose()
}

/// Under the first free name that adds this extension, or it and a number.
fn write_beside(path: &Path, extension: &str, bytes: &[u8]) -> io::Result<PathBuf> {
    let name = |number| {
        path.with_added_extension(if number == 1 { extension.to_owned() } else { format!("{extension}{number}") })
    };
    let free = (1_u32..).map(name).find(|name| name.symlink_metadata().is_err()).ok_or(ErrorKind::AlreadyExists)?;
    draft(&free, Some(&path.metadata()?), bytes)?.persist_noclobber(&free)?;
    Ok(free)
}

fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let existing = path.metadata().ok();
    // Renaming would replace a device or a pipe, where writing to it is meant.
    if existing.as_ref().is_some_and(|metadata| !metadata.is_file()) {
        return std::fs::write(path, bytes);
    }
    let links = std::iter::successors(Some(path.to_owned()), |link| Some(folder_of(link).join(link.read_link().ok()?)));
    let target = links.take(MOST_SYMLINKS).find(|link| !link.is_symlink()).ok_or(ErrorKind::InvalidInput)?;
    draft(&target, existing.as_ref(), bytes)?.persist(target)?;
    Ok(())
}

/// A filled file beside `target`. It is at no time open to anyone whom the `model`'s permissions keep out.
fn draft(target: &Path, model: Option<&Metadata>, bytes: &[u8]) -> io::Result<tempfile::NamedTempFile> {
    let mut draft = empty_draft(folder_of(target), model)?;
    draft.write_all(bytes)?;
    draft.as_file().sync_all()?;
    Ok(draft)
}

fn empty_draft(folder: &Path, model: Option<&Metadata>) -> io::Result<tempfile::NamedTempFile> {
    // A new file gets the usual permissions. A temporary one is its owner's alone, until it has those of its model.
    let Some(model) = model else { return tempfile::Builder::new().make_in(folder, |draft| File::create_new(draft)) };
    let draft = tempfile::NamedTempFile::new_in(folder)?;
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, fchown};
        // Only root may give a file away, but anyone may keep a group of their own.
        _ = fchown(&draft, Some(model.uid()), Some(model.gid())).or_else(|_| fchown(&draft, None, Some(model.gid())));
    }
    draft.as_file().set_permissions(model.permissions())?;
    Ok(draft)
}

#[cfg(all(test, unix))]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[test]
    fn a_draft_has_its_targets_permissions_before_it_is_filled() {
        let target = tempfile::NamedTempFile::new().unwrap();
        for mode in [0o600, 0o640, 0o664] {
            target.as_file().set_permissions(PermissionsExt::from_mode(mode)).unwrap();
            let draft = empty_draft(folder_of(target.path()), Some(&target.path().metadata().unwrap())).unwrap();
            assert_eq!(draft.path().metadata().unwrap().permissions().mode() & 0o777, mode);
        }
    }
}
