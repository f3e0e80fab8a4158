//! `linkwise init`, `linkwise schema` and `linkwise completions`.

use std::path::PathBuf;

use clap::{Args, CommandFactory};

use super::common::{print_text, tell};
use super::{Cli, Outcome};
use crate::output::file::{Content, OutputFile};
use crate::spec::NetworkSpec;
use crate::{Error, Result};

/// Write a commented network to start from
#[derive(Args)]
#[command(after_help = "Example:\n  linkwise init net.toml && linkwise eval net.toml")]
pub(super) struct Init {
    /// The file to write; - for standard output
    #[arg(default_value = "network.toml")]
    file: PathBuf,
    /// The same as FILE
    #[arg(short, long, value_name = "FILE", conflicts_with = "file")]
    output: Option<PathBuf>,
    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
}

/// Print the JSON Schema of the network file, for editors
#[derive(Args)]
#[command(after_help = "Example:\n  linkwise schema > network.schema.json")]
pub(super) struct Schema {}

/// Print completions for a shell
#[derive(Args)]
#[command(after_help = "Example:\n  linkwise completions bash > ~/.local/share/bash-completion/completions/linkwise")]
pub(super) struct Completions {
    /// The shell
    shell: clap_complete::Shell,
}

impl Init {
    pub fn run(self) -> Result<Outcome> {
        let path = Some(self.output.unwrap_or(self.file)).filter(|path| path.as_os_str() != "-");
        if let Some(existing) = path.as_ref().filter(|path| path.is_file() && !self.force) {
            return Err(Error::new("this file exists already")
                .cure("choose another name, or replace it with --force")
                .in_file(existing));
        }
        let text = include_str!("../../networks/wan.toml");
        let Some(path) = path else { return print_text(text).map(|()| Outcome::Done) };
        OutputFile::claim(&path, Content::Network, &Vec::new())?.write(text)?;
        tell("note", &format!("wrote {0}; next, try `linkwise eval {0}`", path.display()));
        Ok(Outcome::Done)
    }
}

impl Schema {
    pub fn run(self) -> Result<Outcome> {
        print_text(&NetworkSpec::json_schema()).map(|()| Outcome::Done)
    }
}

impl Completions {
    pub fn run(self) -> Result<Outcome> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "linkwise", &mut script);
        print_text(&String::from_utf8_lossy(&script)).map(|()| Outcome::Done)
    }
}
