//! A network file with the network that it describes.

use std::path::{Path, PathBuf};

use super::{Source, flows_csv, parse};
use crate::Network;
use crate::error::{Error, Key, Result, ensure};
use crate::routing::Routing;
use crate::spec::{FlowSpec, NetworkSpec};

/// A network file and its checked network.
///
/// [`Network::load`] is enough to evaluate a file. Keep the document to write a changed network back with the
/// file's comments and order: see [`Document::rewritten`].
#[derive(Clone, Debug)]
pub struct Document {
    pub(crate) source: Source,
    network: Network,
    notes: Vec<String>,
    /// The spreadsheets that were read with it.
    pub(crate) sheets: Vec<PathBuf>,
}

impl Document {
    /// Reads a network file, and the `flows_csv` that it names.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_source(Source::read(path.as_ref())?)
    }

    /// Reads the text of a network file. A `flows_csv` is relative to the working directory.
    pub fn from_toml(text: &str) -> Result<Self> {
        Self::from_source(Source::from_text(text))
    }

    pub(super) fn from_source(source: Source) -> Result<Self> {
        let spec = parse::parse(&source.text).map_err(|error| source.blame(error))?;
        let sheets = spec.flows_csv.iter().map(|name| sheet_path(folder_of(&source), name)).collect();
        let (network, sheet_notes) = build(spec, folder_of(&source)).map_err(|error| locate(&source, error))?;
        Ok(Self { notes: source.assumption.iter().cloned().chain(sheet_notes).collect(), source, network, sheets })
    }

    /// The network that the file describes.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// What was assumed or left out in reading, such as a guessed encoding.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// Gives an error that arose later, as from a scenario, its place in this file.
    pub(crate) fn locate(&self, error: Error) -> Error {
        if error.key().is_empty() { error } else { locate(&self.source, error) }
    }

    pub(crate) fn folder(&self) -> &Path {
        folder_of(&self.source)
    }

    /// The flows of the CSV file of this name.
    pub(crate) fn sheet_flows(&self, name: &str) -> Result<Vec<FlowSpec>> {
        let routers = self.network.routers.iter().map(|router| router.name.as_str()).collect();
        flows_csv::read(&Source::read(&sheet_path(self.folder(), name))?, &routers, None).map(|sheet| sheet.flows)
    }
}

/// Either slash separates folders, so that a file from Windows works anywhere.
pub(super) fn sheet_path(folder: &Path, name: &str) -> PathBuf {
    folder.join(name.replace('\\', std::path::MAIN_SEPARATOR_STR))
}

fn folder_of(source: &Source) -> &Path {
    source.path.as_deref().and_then(Path::parent).unwrap_or(Path::new(""))
}

fn locate(source: &Source, error: Error) -> Error {
    if error.file().is_some() { error } else { source.blame(parse::locate(error, &source.text)) }
}

fn build(mut spec: NetworkSpec, folder: &Path) -> Result<(Network, Vec<String>)> {
    let Some(name) = spec.flows_csv.take() else { return Ok((checked(&spec)?, Vec::new())) };
    let path = sheet_path(folder, &name);
    if !path.is_file() {
        let problem = Error::new(format!("there is no file `{}`", path.display()));
        return Err(problem.cure("give a path relative to the network file").under("flows_csv"));
    }
    let source = Source::read(&path)?;
    let ends = spec.links.iter().flat_map(|link| [link.from.as_str(), &link.to]);
    let routers = spec.routers.iter().map(|router| router.name.as_str()).chain(ends).collect();
    let mut sheet = flows_csv::read(&source, &routers, None)?;
    let written_flows = spec.flows.len();
    spec.flows.append(&mut sheet.flows);
    let network = checked(&spec).map_err(|error| match *error.key() {
        [Key::Name(ref table), Key::Index(index), ..] if table == "flows" && index >= written_flows => {
            let start = sheet.row_starts[index - written_flows];
            source.blame_at(error, start..usize::MAX)
        }
        _ => error,
    })?;
    Ok((network, source.assumption.into_iter().chain(sheet.notes).collect()))
}

fn checked(spec: &NetworkSpec) -> Result<Network> {
    let network = Network::validate(spec)?;
    ensure!(!network.routers.is_empty(), "this network has no links and no routers";
        "add [[links]] tables; `linkwise init` writes a network to start from");
    Routing::check(&network)?;
    Ok(network)
}

impl Network {
    /// Checks a description. Its `flows_csv`, if any, is relative to the working directory.
    pub fn new(spec: &NetworkSpec) -> Result<Network> {
        match spec.flows_csv {
            Some(_) => build(spec.clone(), Path::new("")).map(|(network, _)| network),
            None => checked(spec),
        }
    }

    /// Reads and checks a network file.
    pub fn load(path: impl AsRef<Path>) -> Result<Network> {
        Document::load(path).map(|document| document.network)
    }

    /// Reads and checks the text of a network file.
    ///
    /// ```
    /// let error = linkwise::Network::from_toml("[[links]]\nform = 'a'").unwrap_err();
    /// assert_eq!(error.position(), Some((2, 1)));
    /// assert_eq!(error.help(), Some("did you mean `from`?"));
    /// ```
    pub fn from_toml(text: &str) -> Result<Network> {
        Document::from_toml(text).map(|document| document.network)
    }
}

impl NetworkSpec {
    /// Reads the text of a network file without checking that its parts fit together.
    pub fn from_toml(text: &str) -> Result<NetworkSpec> {
        parse::parse(&Source::from_text(text).text)
    }
}
