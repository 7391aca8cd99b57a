//! Why an ESI file gives no description.

use std::path::{Path, PathBuf};

use crate::bus::description::device::Identity;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum EsiError {
    /// The file cannot be read, is damaged, or is no ESI file.
    #[error("{} is unusable: {cause}", path.display())]
    Unusable { path: PathBuf, cause: String },
    /// The files describe other devices, which `instead` names.
    #[error("{} has no description of {identity}; {instead}", path.display())]
    NoDevice {
        path: PathBuf,
        identity: Identity,
        instead: String,
    },
}

impl EsiError {
    pub(super) fn unusable(path: &Path, cause: impl ToString) -> Self {
        Self::Unusable {
            path: path.into(),
            cause: cause.to_string(),
        }
    }
}
