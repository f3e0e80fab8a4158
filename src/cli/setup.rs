//! `linkwise init`, `linkwise schema` and `linkwise completions`.

use std::path::PathBuf;

use clap::{Args, CommandFactory};

use super::common::{tell, write_or_print};
use super::{Cli, Outcome};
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
        write_or_print(path.as_deref(), include_str!("../../networks/wan.toml"))?;
        path.iter().for_each(|path| tell("note", &format!("wrote {0}; next, try `linkwise eval {0}`", path.display())));
        Ok(Outcome::Done)
    }
}

impl Schema {
    pub fn run(self) -> Result<Outcome> {
        write_or_print(None, &NetworkSpec::json_schema()).map(|()| Outcome::Done)
    }
}

impl Completions {
    pub fn run(self) -> Result<Outcome> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "linkwise", &mut script);
        write_or_print(None, &String::from_utf8_lossy(&script)).map(|()| Outcome::Done)
    }
}
