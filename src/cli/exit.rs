//! How a command ends.

use std::io::{self, ErrorKind};

use svrg::{Error, Status};

/// What every command returns.
pub type Outcome = Result<Exit, Failure>;

/// The exit statuses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    Done = 0,
    Failed = 1,
    Usage = 2,
    /// A model was written, but the tolerance was not reached.
    Inexact = 3,
    Interrupted = 130,
}

impl From<Status> for Exit {
    fn from(status: Status) -> Self {
        match status {
            Status::Converged => Exit::Done,
            Status::Budget | Status::Stalled => Exit::Inexact,
            Status::Interrupted => Exit::Interrupted,
            _ => Exit::Failed,
        }
    }
}

/// Why a command stopped early.
#[derive(Debug)]
pub enum Failure {
    /// The options are wrong.
    Usage(String),
    /// The input is bad, or the system refused.
    Failed(String),
    /// Whoever read standard output has gone.
    ClosedPipe,
    /// A signal came before there was anything to save.
    Interrupted,
}

impl Failure {
    /// Tells the user, and gives the status to end with.
    pub fn report(self) -> Exit {
        let (message, exit) = match self {
            Failure::Usage(message) => (message, Exit::Usage),
            Failure::Failed(message) => (message, Exit::Failed),
            Failure::ClosedPipe => return Exit::Done,
            Failure::Interrupted => ("interrupted, and no more was written".into(), Exit::Interrupted),
        };
        note!("error: {message}");
        exit
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match &error {
            Error::Setting(cause) => {
                // The library begins with a setting's own name, where it has one.
                let field = ["l1_ratio must", "tol must"].into_iter().find(|start| cause.starts_with(start));
                Failure::Usage(field.map_or(cause.clone(), |_| format!("--{}", cause.replacen("l1_", "l1-", 1))))
            }
            Error::Interrupted => Failure::Interrupted,
            Error::Io { source, .. } if source.kind() == ErrorKind::BrokenPipe => Failure::ClosedPipe,
            _ => Failure::Failed(error.to_string()),
        }
    }
}

/// For standard output only: an error on a file goes through `Error::io`, which names the file.
impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Error::io("standard output")(error).into()
    }
}
