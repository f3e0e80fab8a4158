//! The `linkwise` command.

fn main() -> std::process::ExitCode {
    linkwise::cli::main()
}
