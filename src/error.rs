//! The one error type.

use std::path::PathBuf;

use svrg_kernels::MatrixError;

/// A request that cannot be met. How a fit ended is no error, but a [`Status`](crate::Status).
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting is out of range, or two settings have no meaning together.
    #[error("{0}")]
    Setting(String),
    /// The data or a model is malformed. The message names the place and the cause.
    #[error("{0}")]
    Input(String),
    /// The work needs more than the machine has, or passes a stated limit.
    #[error("{0}")]
    Limit(String),
    /// Work that has nothing to show until it is done was stopped by a front end's watch.
    #[doc(hidden)]
    #[error("interrupted")]
    Interrupted,
    /// Arrays do not describe a matrix.
    #[error(transparent)]
    Matrix(#[from] MatrixError),
    /// A file could not be read or written.
    #[error("{}: {source}", path.display())]
    Io {
        /// The file.
        path: PathBuf,
        /// What the system said.
        source: std::io::Error,
    },
}

impl Error {
    /// For `map_err`: attaches the file's name to a system error. One of ours that was wrapped comes back as itself.
    #[doc(hidden)]
    pub fn io(path: impl Into<PathBuf>) -> impl FnOnce(std::io::Error) -> Error {
        move |source| source.downcast().unwrap_or_else(|source| Error::Io { path: path.into(), source })
    }
}

/// A result whose error is [`Error`].
pub type Result<T> = std::result::Result<T, Error>;
