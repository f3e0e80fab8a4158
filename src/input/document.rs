//! A network file with the network that it describes.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use super::flow_tables::FlowTables;
use super::flows_csv::FlowSheets;
use super::{Source, links_csv, parse};
use crate::Network;
use crate::error::{Error, Key, Result, Under, ensure};
use crate::network::AddFlow;
use crate::routing::Routing;
use crate::spec::{FlowSpec, LinkSpec, NetworkSpec};
use crate::text::{count, list_some};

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
    /// When it was read. Its paths may be relative to that.
    pub(crate) working_directory: PathBuf,
    /// The text with which it last replaced its own file.
    pub(crate) last_saved: Arc<Mutex<Option<String>>>,
}

impl Document {
    /// Reads a network file, and the spreadsheets that it names.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_source(Source::read(path.as_ref())?)
    }

    /// Reads the text of a network file. Its spreadsheets are relative to the working directory.
    pub fn from_toml(text: &str) -> Result<Self> {
        Self::from_source(Source::from_text(text))
    }

    /// Reads a network file whose `flows_csv` may be the `output` that is about to be made, and then does without that.
    pub(crate) fn load_for(path: &Path, output: &Path) -> Result<Self> {
        let source = Source::read(path)?;
        let folder = folder_of(&source).to_owned();
        let real = |path: &Path| Some(Path::new(".").join(path.parent()?).canonicalize().ok()?.join(path.file_name()?));
        Self::edited(source, |spec| {
            if spec.flows_csv.take_if(|name| real(&sheet_path(&folder, name)) == real(output)).is_some() {
                // They may name its flows.
                spec.scenarios.clear();
            }
        })
    }

    pub(super) fn from_source(source: Source) -> Result<Self> {
        Self::edited(source, |_| {})
    }

    fn edited(source: Source, edit: impl FnOnce(&mut NetworkSpec)) -> Result<Self> {
        let (mut spec, flows) = parse::parse(&source.text).map_err(|error| source.blame(error))?;
        edit(&mut spec);
        let mut sheets = Sheets { notes: Vec::from_iter(source.assumption.clone()), ..Sheets::new(folder_of(&source)) };
        let network = sheets.build(spec, flows).map_err(|error| locate(&source, error))?;
        let Sheets { paths, notes, .. } = sheets;
        let working_directory = std::env::current_dir().unwrap_or_default();
        Ok(Self { notes, network, sheets: paths, working_directory, source, last_saved: Arc::default() })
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

    pub(super) fn folder(&self) -> PathBuf {
        self.working_directory.join(folder_of(&self.source))
    }

    /// The links and the flows of its spreadsheets.
    pub(super) fn sheet_contents(&self) -> Result<(Vec<LinkSpec>, Vec<FlowSpec>)> {
        let folder = self.folder();
        let (mut sheets, (mut spec, _)) = (Sheets::new(&folder), parse::parse(&self.source.text)?);
        let (own_links, mut flows) = (spec.links.len(), Vec::new());
        sheets.add_links(&mut spec)?;
        let sources = sheets.open_flows(&spec)?;
        sheets.add_flows(&spec, &sources, &mut |flow| {
            flows.push(flow.clone());
            Ok(())
        })?;
        Ok((spec.links.split_off(own_links), flows))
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

/// Reads the spreadsheets that a description names.
struct Sheets<'a> {
    folder: &'a Path,
    paths: Vec<PathBuf>,
    notes: Vec<String>,
}

fn router_names(spec: &NetworkSpec) -> impl Iterator<Item = &str> {
    let ends = spec.links.iter().flat_map(|link| [link.from.as_str(), &link.to]);
    spec.routers.iter().map(|router| router.name.as_str()).chain(ends)
}

impl<'a> Sheets<'a> {
    fn new(folder: &'a Path) -> Self {
        Self { folder, paths: Vec::new(), notes: Vec::new() }
    }

    fn build(&mut self, mut spec: NetworkSpec, flows: FlowTables) -> Result<Network> {
        ensure!(spec.flows_csv.is_none() || spec.period_csvs.is_empty(), "this description has both `flows_csv` and `period_csvs`"; "keep one");
        let (own_links, mut unused_paths) = (spec.links.len(), Vec::new());
        let (link_rows, flow_sheets) = (self.add_links(&mut spec)?, self.open_flows(&spec)?);
        let network = checked(&spec, |add| {
            flows.add_all(&mut |flow| {
                let is_unused = flow.paths.iter().flatten().any(|path| path.share == 0.0);
                unused_paths
                    .extend(is_unused.then(|| flow.name.clone().unwrap_or(format!("{}->{}", flow.from, flow.to))));
                add(flow)
            })?;
            self.add_flows(&spec, &flow_sheets, add)
        });
        self.notes.extend((!unused_paths.is_empty()).then(|| {
            let flows = format!("{} ({})", count(unused_paths.len(), "flow"), list_some(&unused_paths, 3));
            format!("a path with share = 0 is never used, in {flows}; to use it while the others are down, give it as `backup`")
        }));
        network.map_err(|error| match (error.key(), link_rows) {
            (&[Key::Name(ref table), Key::Index(index), ..], Some((source, rows)))
                if table == "links" && index >= own_links =>
            {
                source.blame_at(error, rows[index - own_links]..usize::MAX)
            }
            _ => error,
        })
    }

    fn open(&mut self, name: &str) -> Result<Source> {
        let path = sheet_path(self.folder, name);
        ensure!(path.is_file(), "there is no file `{}`", path.display(); "make it first, or give its path relative to the network file");
        let source = Source::read(&path)?;
        self.notes.extend(source.assumption.clone());
        self.paths.push(path);
        Ok(source)
    }

    /// Gives their sheet, and where each one's row starts.
    fn add_links(&mut self, spec: &mut NetworkSpec) -> Result<Option<(Source, Vec<usize>)>> {
        let Some(name) = &spec.links_csv else { return Ok(None) };
        let source = self.open(name).under("links_csv")?;
        let mut sheet = links_csv::read(&source, router_names(spec), None)?;
        self.notes.append(&mut sheet.notes);
        spec.links.append(&mut sheet.links);
        Ok(Some((source, sheet.row_starts)))
    }

    fn open_flows(&mut self, spec: &NetworkSpec) -> Result<Vec<Source>> {
        spec.flows_csv.iter().chain(&spec.period_csvs).map(|name| self.open(name).under("flows_csv")).collect()
    }

    fn add_flows(&mut self, spec: &NetworkSpec, sources: &[Source], add: AddFlow) -> Result<()> {
        let sheets = FlowSheets { sources, are_periods: spec.flows_csv.is_none(), unit: None };
        self.notes.extend(sheets.read(&router_names(spec).collect(), &mut |flow, _| add(flow))?);
        Ok(())
    }
}

fn checked(spec: &NetworkSpec, flows: impl FnOnce(AddFlow) -> Result<()>) -> Result<Network> {
    let network = Network::validate(spec, flows)?;
    ensure!(!network.routers.is_empty(), "this network has no links and no routers";
        "add [[links]] tables; `linkwise init` writes a network to start from");
    Routing::check(&network)?;
    Ok(network)
}

impl Network {
    /// Checks a description. Its spreadsheets, if any, are relative to the working directory.
    pub fn new(spec: &NetworkSpec) -> Result<Network> {
        if spec.flow_files().is_none() && spec.links_csv.is_none() {
            return checked(spec, |add| spec.flows.iter().try_for_each(add));
        }
        let (spec, flows) = FlowTables::taken_from(spec.clone());
        Sheets::new(Path::new("")).build(spec, flows)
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
        parse::parse_whole(&Source::from_text(text).text)
    }
}
