//! `blkheat generate`: manual pages and completions, from the definitions of the arguments.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap_complete::Shell;

use crate::output;

/// Write the manual pages, or a shell's completions
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  blkheat generate --completions bash > blkheat.bash\n  blkheat generate --man man1"
)]
#[group(required = true, multiple = false)]
pub struct Arguments {
    /// Print completions for this shell
    #[arg(long, value_name = "SHELL")]
    completions: Option<Shell>,
    /// Write a manual page for each command into this folder
    #[arg(long, value_name = "DIR")]
    man: Option<PathBuf>,
}

pub fn run(arguments: Arguments) -> Result<()> {
    if let Some(shell) = arguments.completions {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut super::definition(), "blkheat", &mut script);
        output::write_file(None, |out| Ok(out.write_all(&script)?))?;
    }
    if let Some(folder) = arguments.man {
        let written = std::fs::create_dir_all(&folder)
            .and_then(|()| clap_mangen::generate_to(super::definition(), &folder));
        written.with_context(|| format!("cannot write to {}", folder.display()))?;
    }
    Ok(())
}
