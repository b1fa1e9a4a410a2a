//! What becomes of a file that cannot be read. Damage is always told, and never stops the sound files.

use std::io::ErrorKind;
use std::path::Path;

use anyhow::{Result, bail};

use crate::columnar::NewerFormat;

/// Turns damage into a warning and `None`. A newer format or a lack of permission stays an error,
/// since skipping those would silently give wrong totals.
pub(crate) fn skip_damage<T>(result: Result<T>, path: &Path) -> Result<Option<T>> {
    let error = match result {
        Ok(value) => return Ok(Some(value)),
        Err(error) => error,
    };
    match error.downcast_ref::<std::io::Error>().map(std::io::Error::kind) {
        _ if error.is::<NewerFormat>() => {
            return Err(error.context(format!("cannot open {}", path.display())));
        }
        Some(ErrorKind::PermissionDenied) => {
            bail!(
                "no permission to read {}; join the group that owns it, or use sudo",
                path.display()
            )
        }
        Some(ErrorKind::NotFound) => {
            log::warn!("{} is missing, so its segment is skipped", path.display())
        }
        _ => log::warn!("{} is damaged and skipped: {error:#}", path.display()),
    }
    Ok(None)
}
